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
	OpCreate = "create"
	// OpKey changes the key that signs this entry and the later ones. After an
	// announcement it is the commit too.
	OpKey = "key"
	// These three announce a change, which the next entry commits.
	OpAppend = "append"
	OpExpire = "expire"
	OpRepair = "repair"
	OpCommit = "commit"
	// These two list seals, and the files of a stamp. The line announces them, and the
	// line's end commits them, so either all of them count or none does.
	OpSeal  = "seal"
	OpStamp = "stamp"
)

const signedPrefix = "auditshipper archive 1\n"

// Entry is one line of the manifest.
type Entry struct {
	Seq  int64     `json:"seq"`
	Prev string    `json:"prev"`
	Time time.Time `json:"time"`
	Op   string    `json:"op"`

	// Format is absent from all but the first entry of format 1.
	Format int `json:"format,omitempty"`
	// ID makes each archive's chain its own.
	ID  string `json:"id,omitempty"`
	Key []byte `json:"key,omitempty"`
	// EndorsedBy is the old key of a handover, and Endorsement is its signature.
	EndorsedBy  []byte  `json:"endorsed_by,omitempty"`
	Endorsement []byte  `json:"endorsement,omitempty"`
	Frames      []Frame `json:"frames,omitempty"`
	// Before is the first day that an expiry keeps.
	Before string `json:"before,omitempty"`
	// Dropped names the files whose announced frames were never completed.
	Dropped []string `json:"dropped,omitempty"`
	Repairs []Repair `json:"repairs,omitempty"`

	// Hash and Signature end the line. The hash covers all before it, and the signature covers the hash.
	Hash      string `json:"-"`
	Signature []byte `json:"-"`
	// KeptFrom is Before, parsed.
	KeptFrom time.Time `json:"-"`
	// Invalid is set by a reader that does not trust its key, or finds its signature,
	// or its link to the next entry, to be false.
	Invalid bool `json:"-"`
}

// Announces reports whether the next entry must commit this one.
func (e *Entry) Announces() bool { return e.Op == OpAppend || e.Op == OpExpire || e.Op == OpRepair }

// CommitsItself reports whether the entry's frames count as soon as its line is whole.
func (e *Entry) CommitsItself() bool { return e.Op == OpSeal || e.Op == OpStamp }

// FormatAfter returns the lowest format that the entry may have after last, which may be nil.
func (e *Entry) FormatAfter(last *Entry) int {
	if e.Op == OpStamp || e.IsHandover() || last != nil && last.Format == NewestFormat {
		return NewestFormat
	}
	return BaseFormat
}

// Removes reports whether the entry takes the file out of the archive.
func (e *Entry) Removes(f File) bool {
	return e.Op == OpExpire && f.KeptDay().Before(e.KeptFrom) ||
		slices.ContainsFunc(e.Repairs, func(r Repair) bool { return r.Retired && r.File == f.Name() })
}

// HexSum returns the SHA-256 in lower-case hex.
func HexSum(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
}

// IsHexSum reports whether text has the form that HexSum gives.
func IsHexSum(text string) bool {
	for i := range len(text) {
		if !isHexDigit[text[i]] {
			return false
		}
	}
	return len(text) == 2*sha256.Size
}

var isHexDigit = func() (table [256]bool) {
	for _, digit := range "0123456789abcdef" {
		table[digit] = true
	}
	return table
}()

// Sign gives the entry its hash and signature, and returns its line.
func (e *Entry) Sign(key ed25519.PrivateKey) ([]byte, error) {
	line, err := json.Marshal(e)
	if err != nil {
		return nil, err
	}
	line = line[:len(line)-1]
	e.Hash = HexSum(line)
	line = fmt.Appendf(line, `,"hash":"%s"`, e.Hash)
	if key != nil {
		e.Signature = ed25519.Sign(key, []byte(signedPrefix+e.Hash))
		line = fmt.Appendf(line, `,"sig":"%s"`, base64.StdEncoding.EncodeToString(e.Signature))
	}
	return append(line, "}\n"...), nil
}

// SignedBy reports whether the key has signed the entry. With no key, the entry must be unsigned.
func (e *Entry) SignedBy(key ed25519.PublicKey) bool {
	if len(key) == 0 {
		return e.Signature == nil
	}
	return ed25519.Verify(key, []byte(signedPrefix+e.Hash), e.Signature)
}

// hashStart follows an entry's body, which is the part that its hash covers.
const hashStart = `,"hash":"`

// ParseEntry reads a line without its line feed. It checks all that needs no other line.
func ParseEntry(line []byte) (*Entry, error) { return ParseEntryWith(line, nil) }

// FastPath fills in an entry from its body, or returns false to leave that to
// encoding/json. The verifier uses none.
type FastPath func(e *Entry, body []byte) bool

// ParseEntryWith is ParseEntry with a fast path, which may be nil.
func ParseEntryWith(line []byte, fast FastPath) (*Entry, error) {
	bodyEnd := startOfEnd(line)
	hash, signature, ok := cutEnd(line[bodyEnd:])
	if !ok {
		return nil, errors.New("is not an entry")
	}
	var found [2 * sha256.Size]byte
	sum := sha256.Sum256(line[:bodyEnd])
	hex.Encode(found[:], sum[:])
	if string(found[:]) != hash {
		return nil, errors.New("does not match its hash")
	}
	e := &Entry{Hash: hash, Signature: signature}
	var err error
	if fast == nil || !fast(e, line[:bodyEnd]) {
		err = decodeJSON(line, e)
	}
	if e.Format > NewestFormat {
		return nil, NewerFormatError(e.Format)
	}
	if err != nil || !e.wellFormed() {
		return nil, errors.New("is not a well-formed entry")
	}
	return e, nil
}

// wellFormed also fills in the fields that are derived from others.
func (e *Entry) wellFormed() bool {
	for i := range e.Frames {
		f := &e.Frames[i]
		named := f.Target.Part > 0 // A fast path may have parsed the name.
		if !named {
			f.Target, named = ParseName(f.File)
		}
		f.Seq = e.Seq
		inRange := f.Offset >= 0 && f.Length > 0 && f.Length <= MaxFrameBytes && f.End() >= 0 && f.Events >= 0
		if !named || !inRange || e.Op == OpSeal && f.Target.Kind == DataFile || f.Target.IsStamp() != (e.Op == OpStamp) {
			return false
		}
	}
	for _, r := range e.Repairs {
		if _, named := ParseName(r.File); e.Op != OpRepair || r.Retired && !named || r.File == "" || r.Fault == "" || r.Source == "" {
			return false
		}
	}
	if e.IsHandover() && !e.isWellFormedHandover() {
		return false
	}
	switch e.Op {
	case OpStamp:
		return e.isWellFormedStamp()
	case OpCreate, OpKey:
		return (len(e.Key) == 0 || len(e.Key) == ed25519.PublicKeySize) && (e.Op == OpCreate) == (e.Seq == 1) && e.Frames == nil
	case OpExpire:
		before, err := time.Parse(time.DateOnly, e.Before)
		e.KeptFrom = before
		return err == nil && !before.After(e.Time) && e.Seq > 1 && e.Frames == nil
	case OpCommit, OpRepair:
		return e.Seq > 1 && e.Frames == nil
	}
	return (e.Op == OpAppend || e.Op == OpSeal) && e.Seq > 1
}

// IsTornEntry reports whether tail can be what a crash left of the entry after
// last, which is nil before the first. A power cut may leave zeros.
func IsTornEntry(tail []byte, last *Entry) bool {
	if len(tail) > MaxLineBytes {
		return false
	}
	tail = bytes.TrimRight(tail, "\x00")
	start := []byte(`{"seq":1,"prev":"",`)
	if last != nil {
		start = fmt.Appendf(nil, `{"seq":%d,"prev":"%s",`, last.Seq+1, last.Hash)
	}
	if common := min(len(tail), len(start)); !bytes.Equal(tail[:common], start[:common]) {
		return false
	}
	_, broken := ParseEntry(tail)
	err := json.NewDecoder(bytes.NewReader(tail)).Decode(new(json.RawMessage))
	return broken == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF)
}

// PendingEntry returns the seal or stamp entry that a torn line announces, or nil.
func PendingEntry(tail []byte, last *Entry) *Entry {
	e, err := ParseEntry(bytes.TrimRight(tail, "\x00"))
	if err != nil || !e.CommitsItself() || !IsTornEntry(tail, last) {
		return nil
	}
	return e
}

// A line ends in one of these two ways, so its end has one of two lengths.
const (
	signatureStart = `","sig":"`
	signatureChars = 88
	unsignedEnd    = len(hashStart) + 2*sha256.Size + len(`"}`)
	signedEnd      = unsignedEnd + len(signatureStart) + signatureChars
)

// startOfEnd returns where the line's body ends, if it is an entry.
func startOfEnd(line []byte) int {
	if bytes.HasSuffix(line, []byte(`="}`)) {
		return max(len(line)-signedEnd, 0)
	}
	return max(len(line)-unsignedEnd, 0)
}

// cutEnd reads a line from its hash on. The signature is nil if the line has none.
func cutEnd(end []byte) (hash string, signature []byte, ok bool) {
	if len(end) != unsignedEnd && len(end) != signedEnd {
		return "", nil, false
	}
	end, hasStart := bytes.CutPrefix(end, []byte(hashStart))
	end, hasEnd := bytes.CutSuffix(end, []byte(`"}`))
	hash, end = string(end[:2*sha256.Size]), end[2*sha256.Size:]
	ok = hasStart && hasEnd && IsHexSum(hash)
	if len(end) == 0 {
		return hash, nil, ok
	}
	text, signed := bytes.CutPrefix(end, []byte(signatureStart))
	signature, err := strictBase64.AppendDecode(nil, text)
	// The decoder passes over line breaks, which would leave too few bytes.
	return hash, signature, ok && signed && err == nil && len(signature) == ed25519.SignatureSize
}

var strictBase64 = base64.StdEncoding.Strict()
