package archive

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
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

var unsealLine = regexp.MustCompile(`^\{"unsealed":"[0-9TZ:-]+"\}\n$`)

// IsUnsealLine reports whether content is one line as UnsealLine gives it.
func IsUnsealLine(content []byte) bool { return unsealLine.Match(content) }

// ParseSeal reads a seal with its line feed, and checks all that needs nothing
// but the seal and the file that it lies in.
//
// It checks the signature against the key that the seal names. Only the chain or
// the auditor can say whether that is the right key, so use it through package scan.
func ParseSeal(file File, content []byte) (*Seal, error) {
	line, whole := bytes.CutSuffix(content, []byte("\n"))
	switch {
	case !whole:
		return nil, errors.New("is cut")
	case bytes.HasSuffix(line, []byte("\r")):
		return nil, errors.New("is damaged: " + ChangedLineEnds)
	case IsUnsealLine(content):
		return nil, errors.New("was replaced by a line that unseals the day")
	}
	s, err := parseSignedSeal(line)
	if err != nil {
		return nil, err
	}
	s.Day = file.Day
	if s.Tenant != file.Tenant || s.Date != file.Day.Format(time.DateOnly) {
		return nil, errors.New("is that of another tenant or day")
	}
	return s, s.checkClaims()
}

var errMalformedSeal = errors.New("is not well formed")

func parseSignedSeal(line []byte) (*Seal, error) {
	var parsed struct {
		Seal
		Sig []byte `json:"sig"`
	}
	s := &parsed.Seal
	if bytes.ContainsRune(line, '\n') || decodeJSON(line, &parsed) != nil || s.Format != BaseFormat {
		return nil, errMalformedSeal
	}
	body := line[:max(bytes.LastIndex(line, []byte(`,"`)), 0)]
	signed := len(s.Key) == ed25519.PublicKeySize && ed25519.Verify(s.Key, append([]byte(sealPrefix), body...), parsed.Sig)
	if string(line[len(body):]) != sealEnding(body, parsed.Sig) || !signed && (s.Key != nil || parsed.Sig != nil) {
		return nil, errors.New("does not match its signature or hash")
	}
	return s, nil
}

// checkClaims refuses a seal that contradicts itself.
func (s *Seal) checkClaims() error {
	listed := map[string]bool{}
	for _, f := range s.Files {
		file, named := ParseName(f.File)
		if !named || !file.IsSealable() || !file.Day.Equal(s.Day) || f.Bytes <= 0 || listed[f.File] {
			return errMalformedSeal
		}
		listed[f.File] = true
	}
	// Each product and location is a query of its own, and older seals count a record once for each query that showed it.
	queries := max(len(s.Products), 1) * max(len(s.GeoLocations), 1)
	switch {
	case min(s.Records, s.Events, s.AgedOut, s.Withdrawn, s.Changed, s.Elsewhere) < 0:
		return errMalformedSeal
	case (s.Events == 0) != (len(s.Files) == 0):
		return fmt.Errorf("counts %d events in %d files", s.Events, len(s.Files))
	case s.Records > 0 && (s.Records-1)/queries >= s.Events:
		return fmt.Errorf("counts %d records, but only %d events", s.Records, s.Events)
	case s.Compared.Before(s.Day.Add(OneDay)):
		return fmt.Errorf("was compared at %s, before its day had ended", s.Compared.UTC().Format(time.RFC3339))
	}
	return nil
}

// Owner returns the id of the tenant whose day it seals.
func (s *Seal) Owner() string { return cmp.Or(s.TenantID, s.Tenant) }
