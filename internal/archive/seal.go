package archive

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
)

const sealPrefix = "auditshipper seal 2\n"

// Statement is what the collector knows of one tenant's settled day.
type Statement struct {
	Tenant string `json:"tenant"`
	// TenantID is left out of a seal where it is the tenant's name.
	TenantID string    `json:"tenant_id,omitempty"`
	Day      time.Time `json:"-"`

	API          string   `json:"api"`
	Products     []string `json:"products,omitempty"`
	GeoLocations []string `json:"geo_locations,omitempty"`
	// Compared is when the API had Records for the day, and none that was not collected.
	Compared time.Time `json:"compared"`
	Records  int       `json:"records"`
	// These count collected records that the API no longer showed.
	AgedOut   int `json:"aged_out,omitempty"`
	Withdrawn int `json:"withdrawn,omitempty"`
	// Changed is only in the seals of an earlier release, which did not collect every changed record.
	Changed int `json:"changed,omitempty"`
	// Elsewhere counts the misdated records that the API filed near the day, which its files lack.
	Elsewhere int   `json:"not_in_files,omitempty"`
	GivenUp   []Gap `json:"given_up,omitempty"`

	// Collected is how many events the day's files must hold, under Tenant and EarlierNames.
	Collected    int      `json:"-"`
	EarlierNames []string `json:"-"`
	// StillSettled, which may be nil, is asked under the folder's lock whether the day is still settled.
	StillSettled func() bool `json:"-"`
}

// Gap is a range that was never read whole.
type Gap struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
}

// Seal is one line of a day's file of seals.
type Seal struct {
	Format  int    `json:"seal"`
	Archive string `json:"archive"`
	Date    string `json:"day"`
	Statement
	Events int          `json:"events"`
	Files  []SealedFile `json:"files"`
	Key    []byte       `json:"key,omitempty"`

	// Line is the seal as it was read, without its line feed.
	Line []byte `json:"-"`
}

// SealedFile is the whole of a data file.
type SealedFile struct {
	File   string `json:"file"`
	Bytes  int64  `json:"bytes"`
	SHA256 string `json:"sha256"`
}

// Target is File, parsed. That cannot fail for a seal from ParseSeal.
func (f SealedFile) Target() File {
	file, _ := ParseName(f.File)
	return file
}

// sealEnding is what follows a seal's body: its signature, or with no key its hash.
func sealEnding(body []byte, signature []byte) string {
	if signature == nil {
		return `,"hash":"` + HexSum(body) + `"}`
	}
	return `,"sig":"` + base64.StdEncoding.EncodeToString(signature) + `"}`
}

// Sign returns the line of the seal. The key may be nil.
func (s *Seal) Sign(key ed25519.PrivateKey) ([]byte, error) {
	body, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	body = body[:len(body)-1]
	var signature []byte
	if key != nil {
		signature = ed25519.Sign(key, append([]byte(sealPrefix), body...))
	}
	return append(body, sealEnding(body, signature)+"\n"...), nil
}

// UnsealLine is the line that follows a seal once its day has gained an event.
func UnsealLine(at time.Time) []byte {
	return fmt.Appendf(nil, "%s%q}\n", unsealLineStart, at.UTC().Format(time.RFC3339))
}

const unsealLineStart = `{"unsealed":`

var errUnsealed = errors.New("is followed by a record that came later")

// ParseSeal reads a line without its end, and checks it against the key that it names.
func ParseSeal(line []byte) (*Seal, error) {
	if bytes.HasPrefix(line, []byte(unsealLineStart)) {
		return nil, errUnsealed
	}
	var parsed struct {
		Seal
		Sig []byte `json:"sig"`
	}
	err := json.Unmarshal(line, &parsed)
	s, body := &parsed.Seal, line[:max(bytes.LastIndex(line, []byte(`,"`)), 0)]
	if err != nil || s.Format != FormatVersion {
		return nil, errors.New("is not well formed")
	}
	signed := len(s.Key) == ed25519.PublicKeySize && ed25519.Verify(s.Key, append([]byte(sealPrefix), body...), parsed.Sig)
	if string(line[len(body):]) != sealEnding(body, parsed.Sig) || !signed && (s.Key != nil || parsed.Sig != nil) {
		return nil, errors.New("does not match its signature or hash")
	}
	s.Day, err = time.Parse(time.DateOnly, s.Date)
	if err != nil || slices.ContainsFunc(s.Files, func(f SealedFile) bool {
		file, named := ParseName(f.File)
		return !named || !file.IsSealable() || !file.Day.Equal(s.Day) || f.Bytes <= 0
	}) {
		return nil, errors.New("is not well formed")
	}
	s.Line = line
	return s, nil
}

// ParseSealFile reads the last line of a day's seals.
func ParseSealFile(file File, content []byte) (*Seal, error) {
	content, whole := bytes.CutSuffix(content, []byte("\n"))
	switch {
	case !whole:
		return nil, errors.New("is cut")
	case bytes.HasSuffix(content, []byte("\r")):
		return nil, errors.New("is damaged: " + ChangedLineEnds)
	}
	s, err := ParseSeal(content[bytes.LastIndexByte(content, '\n')+1:])
	if err == nil && SealFileOf(s.Tenant, s.Day) != file {
		return nil, errors.New("is that of another tenant or day")
	}
	return s, err
}
