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
	"regexp"
	"time"
)

// What an entry of the manifest does.
const (
	opCreate = "create"
	// opKey changes the key that signs this entry and the later ones. After an
	// announcement it is the commit too.
	opKey = "key"
	// opAppend and opExpire announce a change, which the next entry commits.
	opAppend = "append"
	opExpire = "expire"
	opCommit = "commit"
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

	Format int `json:"format,omitempty"`
	// ID makes each archive's chain its own.
	ID     string  `json:"id,omitempty"`
	Key    []byte  `json:"key,omitempty"`
	Frames []frame `json:"frames,omitempty"`
	// Before is the first day that an expiry keeps.
	Before string `json:"before,omitempty"`
	// Dropped names the files whose announced frames were never completed.
	Dropped []string `json:"dropped,omitempty"`

	hash      string
	signature []byte
	before    time.Time
}

// frame is one zstd frame in a data file.
type frame struct {
	File   string `json:"file"`
	Offset int64  `json:"offset"`
	Length int64  `json:"length"`
	Events int    `json:"events"`
	SHA256 string `json:"sha256"`

	file File
}

func (f frame) end() int64 { return f.Offset + f.Length }

func (e *entry) announces() bool { return e.Op == opAppend || e.Op == opExpire }

func hexSum(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
}

// seal gives the entry its hash and signature, and returns its line.
func (e *entry) seal(key ed25519.PrivateKey) ([]byte, error) {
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

var sealSyntax = regexp.MustCompile(`^,"hash":"([0-9a-f]{64})"(?:,"sig":"([A-Za-z0-9+/]{85}[AQgw]==)")?\}$`)

// parseEntry reads a line without its end, and checks all that it can by itself.
func parseEntry(line []byte) (*entry, error) {
	at := bytes.LastIndex(line, []byte(`,"hash":"`))
	seal := sealSyntax.FindSubmatch(line[max(at, 0):])
	if seal == nil {
		return nil, errors.New("is not an entry")
	}
	e := &entry{hash: string(seal[1])}
	if hexSum(line[:at]) != e.hash {
		return nil, errors.New("does not match its hash")
	}
	err := json.Unmarshal(line, e)
	if err == nil && seal[2] != nil {
		e.signature, err = base64.StdEncoding.AppendDecode(nil, seal[2])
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
	}
	switch e.Op {
	case opCreate, opKey:
		return (len(e.Key) == 0 || len(e.Key) == ed25519.PublicKeySize) && (e.Op == opCreate) == (e.Seq == 1) && e.Frames == nil
	case opExpire:
		before, err := time.Parse(time.DateOnly, e.Before)
		e.before = before
		return err == nil && !before.After(e.Time) && e.Seq > 1 && e.Frames == nil
	case opCommit:
		return e.Seq > 1 && e.Frames == nil
	}
	return e.Op == opAppend && e.Seq > 1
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
