package reader

import (
	"bytes"
	"io"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// IndexManifest returns a file index that parses with the fast path.
func (r *Reader) IndexManifest(manifest io.ReaderAt, scope func(archive.File) bool) *scan.FileIndex {
	index := r.NewFileIndex(manifest, scope)
	index.Chain.FastPath = parseFast
	return index
}

// parseFast reads the body of an append or a commit, spelled as the writer spells
// it. For any other text it returns false, and leaves the entry alone.
//
// Polls add millions of such entries. A reader checks only the last signature, so
// encoding/json would take most of its time. docs/internals/performance.md has the figures.
func parseFast(e *archive.Entry, body []byte) bool {
	c, read := cursor{rest: body}, *e
	read.Seq, read.Prev = c.number(`{"seq":`), string(c.text(`,"prev":"`))
	timeErr := read.Time.UnmarshalText(c.text(`,"time":"`))
	read.Op = string(c.text(`,"op":"`))
	if c.has(`,"format":`) {
		read.Format = int(c.number(`,"format":`))
	}
	for before := `,"frames":[{`; c.skip(before); before = `},{` {
		f := archive.Frame{File: string(c.text(`"file":"`)), Offset: c.number(`,"offset":`), Length: c.number(`,"length":`)}
		if c.has(`,"events":`) {
			f.Events = int(c.number(`,"events":`))
		}
		f.SHA256 = string(c.text(`,"sha256":"`))
		read.Frames = append(read.Frames, f)
	}
	if read.Frames != nil && !c.skip(`}]`) || c.failed || timeErr != nil || len(c.rest) > 0 {
		return false
	}
	*e = read
	return true
}

// cursor reads JSON of a known form. Each value is named by the exact text before it.
type cursor struct {
	rest   []byte
	failed bool
}

func (c *cursor) has(text string) bool { return bytes.HasPrefix(c.rest, []byte(text)) }

func (c *cursor) skip(text string) (found bool) {
	c.rest, found = bytes.CutPrefix(c.rest, []byte(text))
	return found
}

// number reads a whole number that fits an int on any machine.
func (c *cursor) number(before string) (n int64) {
	const maxDigits = 9
	found, size := c.skip(before), 0
	for ; size < len(c.rest) && c.rest[size]-'0' <= 9; size++ {
		n = 10*n + int64(c.rest[size]-'0')
	}
	c.failed = c.failed || !found || size == 0 || size > maxDigits || size > 1 && c.rest[0] == '0'
	c.rest = c.rest[size:]
	return n
}

// text reads the rest of a string of printable ASCII with no escape.
func (c *cursor) text(before string) []byte {
	if c.skip(before) {
		for i, b := range c.rest {
			if b == '"' {
				text := c.rest[:i]
				c.rest = c.rest[i+1:]
				return text
			} else if b < ' ' || b > '~' || b == '\\' {
				break
			}
		}
	}
	c.failed = true
	return nil
}
