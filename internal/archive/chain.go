package archive

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"slices"
)

// chain follows a manifest, and checks how its entries hang together. It goes
// on past a fault, so that every one is named.
type chain struct {
	file io.ReaderAt
	// onEntry hears of each sound line, onFrame then of each frame that it commits,
	// and onFault of what is wrong. Only onFrame may be nil.
	onEntry func(e *entry, line []byte) error
	onFrame func(f Frame, doubted bool) error
	onFault func(detail string)
	// hasty checks only the last signature of each key, which vouches for the hashes before it.
	hasty bool

	offset int64
	lines  int64
	last   *entry
	// lostTrack is set after a line that could not be read.
	lostTrack bool
	key       ed25519.PublicKey
	// keyUnknown is set while the line that named the key has not been read.
	keyUnknown bool
	// open is the announcement that waits for its commit, or nil.
	open      *entry
	tail      []byte
	sawCRLF   bool
	unchecked bool
}

// resumeAfter makes it go on from the last line of an ending.
func (c *chain) resumeAfter(end ending) {
	c.offset, c.lines, c.last = end.size, end.last.Seq, end.last
	if end.last.announces() {
		c.open = end.last
	}
}

// follow reads as far as the manifest goes now. It can be called again.
func (c *chain) follow(ctx context.Context) (err error) {
	c.tail, err = scanLines(c.file, &c.offset, func(line []byte) error {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return c.take(line)
	})
	c.checkLastSignature()
	return err
}

func (c *chain) fault(format string, args ...any) {
	c.onFault(fmt.Sprintf("line %d ", c.lines) + fmt.Sprintf(format, args...))
}

func (c *chain) take(line []byte) error {
	line, crlf := bytes.CutSuffix(line, []byte("\r"))
	if crlf && !c.sawCRLF {
		c.sawCRLF = true
		c.onFault(otherLineEnds)
	}
	e, err := parseEntry(line)
	if err != nil || e.Op == opKey {
		c.checkLastSignature()
	}
	c.lines++
	if errors.Is(err, ErrNewer) {
		return fmt.Errorf("line %d of the manifest %w", c.lines, err)
	} else if err != nil {
		c.fault("%v", err)
		c.lostTrack, c.keyUnknown = true, c.keyUnknown || c.last == nil
		return nil
	}
	c.checkLink(e)
	if e.Op == opCreate || e.Op == opKey {
		c.key, c.keyUnknown = e.Key, false
	}
	announced := c.open
	c.last, c.lostTrack, c.open, c.unchecked = e, false, nil, true
	if !c.hasty {
		c.checkLastSignature()
	}
	if e.announces() {
		c.open = e
	}
	if err := c.onEntry(e, line); err != nil {
		return err
	}
	// Where the commit is missing that has been named, and the frames still count.
	if announced != nil {
		err = c.commit(announced, e.Dropped)
	}
	if err == nil && e.Op == opSeal {
		err = c.commit(e, nil)
	}
	return err
}

func (c *chain) commit(e *entry, dropped []string) error {
	for _, f := range e.Frames {
		if c.onFrame != nil && !slices.Contains(dropped, f.File) {
			if err := c.onFrame(f, e.doubted); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *chain) checkLastSignature() {
	if c.unchecked && !c.keyUnknown && !c.last.signedBy(c.key) {
		c.last.doubted = true
		c.fault("lacks a true signature by the archive's key")
	}
	c.unchecked = false
}

func (c *chain) checkLink(e *entry) {
	switch {
	case c.lostTrack:
	case c.last == nil:
		if e.Op != opCreate || e.Prev != "" || e.Format < 1 {
			c.keyUnknown = true
			c.fault("does not begin an archive: the lines before it were removed")
		}
	case e.Seq != c.last.Seq+1 || e.Prev != c.last.hash:
		c.last.doubted = true
		c.fault("does not follow the line before it: lines were removed, added, changed or moved")
	case e.Op != opKey && (e.Op == opCommit) != (c.open != nil):
		c.fault("breaks the order of announcement and commit")
	}
}

// announced returns the change that is under way, or nil.
func (c *chain) announced() *entry {
	if c.open != nil {
		return c.open
	}
	if e := pendingSeals(c.tail, c.last); e != nil && e.signedBy(c.key) {
		return e
	}
	return nil
}

// checkEnd reports whether the manifest ends in part of an entry, as after a crash.
func (c *chain) checkEnd() (torn bool) {
	switch {
	case len(c.tail) > 0 && !isTornEntry(c.tail, c.last):
		c.onFault(fmt.Sprintf("the %d bytes after line %d are not the start of an entry", len(c.tail), c.lines))
		return false
	case c.lines == 0:
		c.onFault("it has no entry")
	}
	return len(c.tail) > 0
}
