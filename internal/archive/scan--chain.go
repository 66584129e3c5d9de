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

// Chain follows a manifest, and checks how its entries hang together. It goes
// on past a fault, so that every one is named.
type Chain struct {
	Manifest io.ReaderAt
	// OnEntry hears of each sound line, onFrame then of each frame that it commits,
	// and onFault of what is wrong. Only onFrame may be nil.
	OnEntry func(e *Entry, line []byte) error
	OnFrame func(f Frame, doubted bool) error
	OnFault func(detail string)
	// LastSignatureOnly checks only the last signature of each key, which vouches for the hashes before it.
	LastSignatureOnly bool
	// FastPath may be nil.
	FastPath FastPath

	Offset int64
	Lines  int64
	Last   *Entry
	// lostTrack is set after a line that could not be read.
	lostTrack bool
	Key       ed25519.PublicKey
	// keyUnknown is set while the line that named the key has not been read.
	keyUnknown bool
	// Uncommitted is the announcement that waits for its commit, or nil.
	Uncommitted *Entry
	tail        []byte
	sawCRLF     bool
	unchecked   bool
}

// ResumeAfter makes it go on from the last line of an ending.
func (c *Chain) ResumeAfter(end ManifestEnd) {
	c.Offset, c.Lines, c.Last = end.Size, end.Last.Seq, end.Last
	if end.Last.Announces() {
		c.Uncommitted = end.Last
	}
}

// ReadToEnd reads as far as the manifest goes now. It can be called again.
func (c *Chain) ReadToEnd(ctx context.Context) (err error) {
	c.tail, err = scanLines(c.Manifest, &c.Offset, func(line []byte) error {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return c.takeLine(line)
	})
	c.checkLastSignature()
	return err
}

func (c *Chain) fault(format string, args ...any) {
	c.OnFault(fmt.Sprintf("line %d ", c.Lines) + fmt.Sprintf(format, args...))
}

func (c *Chain) takeLine(line []byte) error {
	line, crlf := bytes.CutSuffix(line, []byte("\r"))
	if crlf && !c.sawCRLF {
		c.sawCRLF = true
		c.OnFault(ChangedLineEnds)
	}
	e, err := ParseEntryWith(line, c.FastPath)
	if err != nil || e.Op == OpKey {
		c.checkLastSignature()
	}
	c.Lines++
	if errors.Is(err, ErrNewer) {
		return fmt.Errorf("line %d of the manifest %w", c.Lines, err)
	} else if err != nil {
		c.fault("%v", err)
		c.lostTrack, c.keyUnknown = true, c.keyUnknown || c.Last == nil
		return nil
	}
	c.checkLink(e)
	if e.Op == OpCreate || e.Op == OpKey {
		c.Key, c.keyUnknown = e.Key, false
	}
	announced := c.Uncommitted
	c.Last, c.lostTrack, c.Uncommitted, c.unchecked = e, false, nil, true
	if !c.LastSignatureOnly {
		c.checkLastSignature()
	}
	if e.Announces() {
		c.Uncommitted = e
	}
	if err := c.OnEntry(e, line); err != nil {
		return err
	}
	// Where the commit is missing that has been named, and the frames still count.
	if announced != nil {
		err = c.commit(announced, e.Dropped)
	}
	if err == nil && e.Op == OpSeal {
		err = c.commit(e, nil)
	}
	return err
}

func (c *Chain) commit(e *Entry, dropped []string) error {
	for _, f := range e.Frames {
		if c.OnFrame != nil && !slices.Contains(dropped, f.File) {
			if err := c.OnFrame(f, e.Invalid); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *Chain) checkLastSignature() {
	if c.unchecked && !c.keyUnknown && !c.Last.SignedBy(c.Key) {
		c.Last.Invalid = true
		c.fault("lacks a true signature by the archive's key")
	}
	c.unchecked = false
}

func (c *Chain) checkLink(e *Entry) {
	switch {
	case c.lostTrack:
	case c.Last == nil:
		if e.Op != OpCreate || e.Prev != "" || e.Format < 1 {
			c.keyUnknown = true
			c.fault("does not begin an archive: the lines before it were removed")
		}
	case e.Seq != c.Last.Seq+1 || e.Prev != c.Last.Hash:
		c.Last.Invalid = true
		c.fault("does not follow the line before it: lines were removed, added, changed or moved")
	case e.Op != OpKey && (e.Op == OpCommit) != (c.Uncommitted != nil):
		c.fault("breaks the order of announcement and commit")
	}
}

// Announced returns the change that is under way, or nil.
func (c *Chain) Announced() *Entry {
	if c.Uncommitted != nil {
		return c.Uncommitted
	}
	if e := PendingSeals(c.tail, c.Last); e != nil && e.SignedBy(c.Key) {
		return e
	}
	return nil
}

// CheckEnd reports whether the manifest ends in part of an entry, as after a crash.
func (c *Chain) CheckEnd() (torn bool) {
	switch {
	case len(c.tail) > 0 && !IsTornEntry(c.tail, c.Last):
		c.OnFault(fmt.Sprintf("the %d bytes after line %d are not the start of an entry", len(c.tail), c.Lines))
		return false
	case c.Lines == 0:
		c.OnFault("it has no entry")
	}
	return len(c.tail) > 0
}
