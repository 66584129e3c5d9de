package scan

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"slices"

	"auditshipper/internal/archive"
)

// Chain reads a manifest and checks that its entries are linked and signed. It
// goes on after a fault, so that every fault is reported.
type Chain struct {
	Manifest io.ReaderAt
	// OnEntry is called for each line that parses, and OnFault for all that is wrong.
	OnEntry func(e *archive.Entry, line []byte) error
	OnFault func(detail string)
	// OnFrame is called after OnEntry, for each frame that the entry commits. The
	// frame is invalid if the entry that announced it is.
	OnFrame func(f archive.Frame, invalid bool) error
	// AfterLine, which may be nil, is called last for each line.
	AfterLine func() error
	// LastSignatureOnly checks only the last signature of each key. That is
	// enough to find a fault, since the hashes link it to all earlier entries,
	// but not to say in which line the fault lies.
	LastSignatureOnly bool
	// FastPath may be nil.
	FastPath archive.FastPath

	// Offset and Lines count what has been read, and Last is the last line that parsed.
	Offset, Lines int64
	Last          *archive.Entry
	// Key is the key in force. It is empty while the archive is unsigned.
	Key ed25519.PublicKey
	// Uncommitted is the announcement that waits for its commit, or nil.
	Uncommitted *archive.Entry

	// keyUnknown is set while the line that names the key has not been read.
	keyUnknown bool
	// signatureUnchecked is set while Last's signature has not been checked.
	signatureUnchecked bool
	// afterBadLine is set if the line before could not be parsed.
	afterBadLine bool
	sawCRLF      bool
	// tail is what follows the last whole line.
	tail []byte
}

// ResumeAfter skips the manifest up to an entry that ends at offset. No
// signature is checked until SetKey is called or an entry names a key.
func (c *Chain) ResumeAfter(last *archive.Entry, offset int64) {
	c.Offset, c.Lines, c.Last, c.keyUnknown = offset, last.Seq, last, true
	if last.Announces() {
		c.Uncommitted = last
	}
}

// SetKey names the key in force.
func (c *Chain) SetKey(key ed25519.PublicKey) { c.Key, c.keyUnknown = key, false }

// ReadToEnd reads as far as the manifest goes now. Call it again to read what was added since.
func (c *Chain) ReadToEnd(ctx context.Context) (err error) {
	c.tail, err = scanLines(c.Manifest, &c.Offset, func(line []byte) error {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		if err := c.takeLine(line); err != nil || c.AfterLine == nil {
			return err
		}
		return c.AfterLine()
	})
	c.checkLastSignature()
	return err
}

func (c *Chain) lineFault(detail string) { c.OnFault(fmt.Sprintf("line %d %s", c.Lines, detail)) }

func (c *Chain) takeLine(line []byte) error {
	line, crlf := bytes.CutSuffix(line, []byte("\r"))
	if crlf && !c.sawCRLF {
		c.sawCRLF = true
		c.OnFault(archive.ChangedLineEnds)
	}
	e, err := archive.ParseEntryWith(line, c.FastPath)
	if err != nil || e.Op == archive.OpKey {
		c.checkLastSignature() // No later signature will vouch for it.
	}
	c.Lines++
	if errors.Is(err, archive.ErrNewer) {
		return fmt.Errorf("line %d of the manifest %w", c.Lines, err)
	}
	if err != nil {
		c.lineFault(err.Error())
		c.afterBadLine = true
		c.keyUnknown = c.keyUnknown || c.Last == nil
		return nil
	}
	return c.takeEntry(e, line)
}

func (c *Chain) takeEntry(e *archive.Entry, line []byte) error {
	c.checkLink(e)
	if e.Op == archive.OpCreate || e.Op == archive.OpKey {
		c.SetKey(e.Key)
	}
	announced := c.Uncommitted
	c.Last, c.Uncommitted = e, nil
	c.afterBadLine, c.signatureUnchecked = false, true
	if !c.LastSignatureOnly {
		c.checkLastSignature()
	}
	if e.Announces() {
		c.Uncommitted = e
	}
	if err := c.OnEntry(e, line); err != nil {
		return err
	}
	// If e is not the commit that was due, checkLink has said so. The frames still count.
	if announced != nil {
		if err := c.commit(announced, e.Dropped); err != nil {
			return err
		}
	}
	if e.Op == archive.OpSeal {
		return c.commit(e, nil)
	}
	return nil
}

func (c *Chain) commit(e *archive.Entry, dropped []string) error {
	for _, f := range e.Frames {
		if slices.Contains(dropped, f.File) {
			continue
		}
		if err := c.OnFrame(f, e.Invalid); err != nil {
			return err
		}
	}
	return nil
}

func (c *Chain) checkLastSignature() {
	if c.signatureUnchecked && !c.keyUnknown && !c.Last.SignedBy(c.Key) {
		c.Last.Invalid = true
		c.lineFault("lacks a true signature by the archive's key")
	}
	c.signatureUnchecked = false
}

func (c *Chain) checkLink(e *archive.Entry) {
	switch {
	case c.afterBadLine: // There is nothing to compare it with.
	case c.Last == nil:
		if e.Op != archive.OpCreate || e.Prev != "" || e.Format < 1 {
			c.keyUnknown = true
			c.lineFault("does not begin an archive: the lines before it were removed")
		}
	case e.Seq != c.Last.Seq+1 || e.Prev != c.Last.Hash:
		c.Last.Invalid = true
		c.lineFault("does not follow the line before it: lines were removed, added, changed or moved")
	case e.Op != archive.OpKey && (e.Op == archive.OpCommit) != (c.Uncommitted != nil):
		c.lineFault("breaks the order of announcement and commit")
	}
}

// Announced returns the change that is under way, or nil.
func (c *Chain) Announced() *archive.Entry {
	if c.Uncommitted != nil {
		return c.Uncommitted
	}
	if e := archive.PendingSeals(c.tail, c.Last); e != nil && e.SignedBy(c.Key) {
		return e
	}
	return nil
}

// CheckEnd reports whether the manifest ends in a part of an entry, as after a
// crash. Any other bytes after the last line are a fault.
func (c *Chain) CheckEnd() (torn bool) {
	if len(c.tail) > 0 && !archive.IsTornEntry(c.tail, c.Last) {
		c.OnFault(fmt.Sprintf("the %d bytes after line %d are not the start of an entry", len(c.tail), c.Lines))
		return false
	}
	if c.Lines == 0 {
		c.OnFault("it has no entry")
	}
	return len(c.tail) > 0
}
