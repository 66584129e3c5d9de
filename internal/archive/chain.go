package archive

import (
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"slices"
)

// chain follows a manifest from its first line, and checks how its entries hang
// together. It goes on past a fault, so that every one is named.
type chain struct {
	file io.ReaderAt
	// onEntry hears of each sound line, onFrame of each committed frame, and
	// onFault of what is wrong. Each may be nil.
	onEntry func(*entry)
	onFrame func(seq int64, f frame) error
	onFault func(detail string)

	offset int64
	lines  int64
	last   *entry
	// lostTrack is set after a line that could not be read.
	lostTrack bool
	key       ed25519.PublicKey
	// keyUnknown is set while the line that named the key is among the unreadable.
	keyUnknown bool
	// open is the announcement that waits for its commit, or nil.
	open *entry
	tail []byte
}

// follow reads as far as the manifest goes now. It can be called again.
func (c *chain) follow(ctx context.Context) (err error) {
	c.tail, err = scanLines(c.file, &c.offset, func(line []byte) error {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return c.take(line)
	})
	return err
}

func (c *chain) fault(format string, args ...any) {
	if c.onFault != nil {
		c.onFault(fmt.Sprintf("line %d ", c.lines) + fmt.Sprintf(format, args...))
	}
}

func (c *chain) take(line []byte) error {
	c.lines++
	e, err := parseEntry(line)
	if err != nil {
		c.fault("%v", err)
		c.lostTrack, c.keyUnknown = true, c.keyUnknown || c.last == nil
		return nil
	}
	c.checkLink(e)
	if e.Op == opCreate || e.Op == opKey {
		c.key, c.keyUnknown = e.Key, false
	}
	if !c.keyUnknown && !e.signedBy(c.key) {
		c.fault("lacks a true signature by the archive's key")
	}
	announced := c.open
	c.last, c.lostTrack, c.open = e, false, nil
	if e.announces() {
		c.open = e
	}
	if c.onEntry != nil {
		c.onEntry(e)
	}
	// Where the commit is missing that has been named, and the frames still count.
	for i := 0; announced != nil && c.onFrame != nil && i < len(announced.Frames); i++ {
		if f := announced.Frames[i]; !slices.Contains(e.Dropped, f.File) {
			if err := c.onFrame(announced.Seq, f); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *chain) checkLink(e *entry) {
	switch {
	case c.lostTrack:
	case c.last == nil:
		if e.Op != opCreate || e.Prev != "" || e.Format != FormatVersion {
			c.keyUnknown = true
			c.fault("does not begin an archive: the lines before it were removed")
		}
	case e.Seq != c.last.Seq+1 || e.Prev != c.last.hash:
		c.fault("does not follow the line before it: lines were removed, added, changed or moved")
	case e.Op != opKey && (e.Op == opCommit) != (c.open != nil):
		c.fault("breaks the order of announcement and commit")
	}
}

// checkEnd reports whether the manifest ends in part of an entry, as after a crash.
func (c *chain) checkEnd() (torn bool) {
	switch {
	case c.onFault == nil:
	case len(c.tail) > 0 && !isTornEntry(c.tail, c.last):
		c.onFault(fmt.Sprintf("the %d bytes after line %d are not the start of an entry", len(c.tail), c.lines))
		return false
	case c.lines == 0:
		c.onFault("it has no entry")
	}
	return len(c.tail) > 0
}
