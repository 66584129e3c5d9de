package archive

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"
)

// What an entry of the manifest does.
const (
	opCreate = "create"
	// opKey changes the key that signs this entry and the later ones. After an
	// announcement it is the commit too.
	opKey = "key"
	// These three announce a change, which the next entry commits.
	opAppend = "append"
	opExpire = "expire"
	opRepair = "repair"
	opCommit = "commit"
	// opSeal lists seals. Its line announces them, and the line's end commits
	// them, since a second entry would cost more than a seal does.
	opSeal = "seal"
)

const (
	// mostFrameBytes is far above a batch with the largest record.
	mostFrameBytes = 1 << 30
	signedPrefix   = "auditshipper archive 1\n"
)

// entry is one line of the manifest.
type entry struct {
	Seq  int64     `json:"seq"`
	Prev string    `json:"prev"`
	Time time.Time `json:"time"`
	Op   string    `json:"op"`

	// Format is absent from all but the first entry of format 1.
	Format int `json:"format,omitempty"`
	// ID makes each archive's chain its own.
	ID     string  `json:"id,omitempty"`
	Key    []byte  `json:"key,omitempty"`
	Frames []Frame `json:"frames,omitempty"`
	// Before is the first day that an expiry keeps.
	Before string `json:"before,omitempty"`
	// Dropped names the files whose announced frames were never completed.
	Dropped []string `json:"dropped,omitempty"`
	Repairs []Repair `json:"repairs,omitempty"`

	hash      string
	signature []byte
	before    time.Time
	// doubted is set when its signature or its link to the next entry is false.
	doubted bool
}

func (e *entry) announces() bool { return e.Op == opAppend || e.Op == opExpire || e.Op == opRepair }

// voids reports whether the entry takes the file out of the archive.
func (e *entry) voids(f File) bool {
	return e.Op == opExpire && f.KeptDay().Before(e.before) ||
		slices.ContainsFunc(e.Repairs, func(r Repair) bool { return r.Retired && r.File == f.Name() })
}

func hexSum(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
}

// sign gives the entry its hash and signature, and returns its line.
func (e *entry) sign(key ed25519.PrivateKey) ([]byte, error) {
	line, err := json.Marshal(e)
	if err != nil {
		return nil, err
	}
	line = line[:len(line)-1]
	e.hash = hexSum(line)
	line = fmt.Appendf(line, `,"hash":"%s"`, e.hash)
	if key != nil {
		e.signature = ed25519.Sign(key, []byte(signedPrefix+e.hash))
		line = fmt.Appendf(line, `,"sig":"%s"`, base64.StdEncoding.EncodeToString(e.signature))
	}
	return append(line, "}\n"...), nil
}

// signedBy is true for no key and no signature too.
func (e *entry) signedBy(key ed25519.PublicKey) bool {
	if len(key) == 0 {
		return e.signature == nil
	}
	return ed25519.Verify(key, []byte(signedPrefix+e.hash), e.signature)
}

// newerFormat is the error for a line that a later program wrote.
type newerFormat int

func (n newerFormat) Error() string {
	return fmt.Sprintf("is %v: it has format %d, and this program reads up to %d. Upgrade auditshipper", ErrNewer, int(n), FormatVersion)
}

func (newerFormat) Unwrap() error { return ErrNewer }

// parseEntry reads a line without its end, and checks all that it can by itself.
func parseEntry(line []byte) (*entry, error) {
	at := bytes.LastIndex(line, []byte(`,"hash":"`))
	hash, signature, ok := cutEnd(line[max(at, 0):])
	if !ok {
		return nil, errors.New("is not an entry")
	}
	e := &entry{hash: string(hash), signature: signature}
	if hexSum(line[:at]) != e.hash {
		return nil, errors.New("does not match its hash")
	}
	var err error
	if !e.readUsual(line[:at]) {
		err = json.Unmarshal(line, e)
	}
	if e.Format > FormatVersion {
		return nil, newerFormat(e.Format)
	}
	if err != nil || !e.wellFormed() {
		return nil, errors.New("is not a well-formed entry")
	}
	return e, nil
}

func (e *entry) wellFormed() bool {
	for i := range e.Frames {
		f := &e.Frames[i]
		var named bool
		if f.file, named = parseName(f.File); !named || f.Offset < 0 || f.Length <= 0 || f.Length > mostFrameBytes || f.end() < 0 || f.Events < 0 {
			return false
		}
		if f.Seq = e.Seq; e.Op == opSeal && f.file.kind == dataFile {
			return false
		}
	}
	for _, r := range e.Repairs {
		if _, named := parseName(r.File); e.Op != opRepair || r.Retired && !named {
			return false
		}
	}
	switch e.Op {
	case opCreate, opKey:
		return (len(e.Key) == 0 || len(e.Key) == ed25519.PublicKeySize) && (e.Op == opCreate) == (e.Seq == 1) && e.Frames == nil
	case opExpire:
		before, err := time.Parse(time.DateOnly, e.Before)
		e.before = before
		return err == nil && !before.After(e.Time) && e.Seq > 1 && e.Frames == nil
	case opCommit, opRepair:
		return e.Seq > 1 && e.Frames == nil
	}
	return (e.Op == opAppend || e.Op == opSeal) && e.Seq > 1
}

// isTornEntry reports whether tail can be what a crash left of the entry after
// last, which is nil before the first. A power cut may leave zeros.
func isTornEntry(tail []byte, last *entry) bool {
	tail = bytes.TrimRight(tail, "\x00")
	start := []byte(`{"seq":1,"prev":"",`)
	if last != nil {
		start = fmt.Appendf(nil, `{"seq":%d,"prev":"%s",`, last.Seq+1, last.hash)
	}
	if common := min(len(tail), len(start)); !bytes.Equal(tail[:common], start[:common]) {
		return false
	}
	_, broken := parseEntry(tail)
	err := json.NewDecoder(bytes.NewReader(tail)).Decode(new(json.RawMessage))
	return broken == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// pendingSeals returns the entry that a torn line announces, or nil.
func pendingSeals(tail []byte, last *entry) *entry {
	e, err := parseEntry(bytes.TrimRight(tail, "\x00"))
	if err != nil || e.Op != opSeal || !isTornEntry(tail, last) {
		return nil
	}
	return e
}
