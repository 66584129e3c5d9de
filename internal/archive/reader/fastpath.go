package reader

import (
	"time"

	"auditshipper/internal/archive"
)

// NewFastPath returns a parser, for one goroutine, of the body of an append or a
// commit that is spelled as the writer spells it. For any other text it returns
// false, and leaves the entry alone.
//
// Polls add millions of such entries. A reader checks only the last signature, so
// encoding/json would take most of its time. docs/internals/performance.md has the figures.
func NewFastPath() archive.FastPath { return (&fastParser{files: map[string]archive.Frame{}}).parse }

type fastParser struct {
	// files has recent names, parsed, since a day's file is listed hundreds of times.
	files map[string]archive.Frame
	// lastHash is that of the entry before, which the next one nearly always repeats.
	lastHash string
}

func (p *fastParser) parse(e *archive.Entry, body []byte) bool {
	c := cursor{rest: body}
	seq, prev := c.number(`{"seq":`), p.lastHash
	p.lastHash = e.Hash
	if !c.skipText(`,"prev":"`, prev) {
		prev = string(c.text(`,"prev":"`))
	}
	var at time.Time
	timeErr := at.UnmarshalText(c.text(`,"time":"`))
	op, format := archive.OpCommit, 0
	if c.skip(`,"op":"append"`) {
		op = archive.OpAppend
	} else if !c.skip(`,"op":"commit"`) {
		return false
	}
	if c.has(`,"format":`) {
		format = int(c.number(`,"format":`))
	}
	var frames []archive.Frame
	for before := `,"frames":[{`; !c.failed && len(frames) < maxFastFrames && c.skip(before); before = `},{` {
		f := p.frameIn(c.text(`"file":"`))
		f.Offset, f.Length = c.number(`,"offset":`), c.number(`,"length":`)
		if c.has(`,"events":`) {
			f.Events = int(c.number(`,"events":`))
		}
		f.SHA256 = string(c.text(`,"sha256":"`))
		frames = append(frames, f)
	}
	if frames != nil && !c.skip(`}]`) || c.failed || timeErr != nil || len(c.rest) > 0 {
		return false
	}
	e.Seq, e.Prev, e.Time, e.Op, e.Format, e.Frames = seq, prev, at, op, format, frames
	return true
}

// maxFastFrames leaves a larger entry to the parser that applies the format's limits.
const maxFastFrames = 10_000

// frameIn returns a frame with only its file. That has no Target if no archive has such a name.
func (p *fastParser) frameIn(name []byte) archive.Frame {
	const maxFiles = 4096
	f, known := p.files[string(name)]
	if known {
		return f
	}
	f.File = string(name)
	if file, named := archive.ParseName(f.File); named {
		if len(p.files) == maxFiles {
			clear(p.files)
		}
		f.Target = file
		p.files[f.File] = f
	}
	return f
}

// cursor reads JSON of a known form. Each value is named by the exact text before it.
type cursor struct {
	rest   []byte
	failed bool
}

func (c *cursor) has(text string) bool {
	return len(c.rest) >= len(text) && string(c.rest[:len(text)]) == text
}

func (c *cursor) skip(text string) (found bool) {
	found = c.has(text)
	if found {
		c.rest = c.rest[len(text):]
	}
	return found
}

// skipText passes over a string if it has that value, which needs no escape.
func (c *cursor) skipText(before, value string) bool {
	after := *c
	if after.skip(before) && after.skip(value) && after.skip(`"`) {
		*c = after
		return true
	}
	return false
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
