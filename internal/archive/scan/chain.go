package scan

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"slices"

	"auditshipper/internal/archive"
)

const (
	// maxFaults keeps a manifest that is wrong throughout from filling the report.
	maxFaults = 100
	// maxBadLines ends the reading of a manifest that was padded with other text.
	maxBadLines = 10_000
)

// Chain reads a manifest and checks that its entries are linked and signed. It
// goes on after a fault, so that every fault is reported.
type Chain struct {
	Manifest io.ReaderAt
	Trust    Trust
	// OnEntry is called for each line that parses. This and the next two may be nil.
	OnEntry func(e *archive.Entry, line []byte) error
	// OnFrame is called after OnEntry, for each frame that the entry commits, with the entry that lists it.
	OnFrame func(f archive.Frame, listedBy *archive.Entry) error
	// AfterLine is called last for each line.
	AfterLine func() error
	// LastSignatureOnly checks only the last signature of each key. That is
	// enough to find a fault, since the hashes link it to all earlier entries,
	// but not to say in which line the fault lies.
	LastSignatureOnly bool
	// NewFastPath may be nil.
	NewFastPath func() archive.FastPath

	Faults []archive.Fault
	// ID is the archive's.
	ID string
	// Offset and Lines count what has been read, and Last is the last line that parsed.
	Offset, Lines int64
	Last          *archive.Entry
	// Key is the key in force. It is empty while the archive is unsigned.
	Key ed25519.PublicKey
	// Handovers are those that have passed their checks.
	Handovers Handovers
	// Uncommitted is the announcement that waits for its commit, or nil.
	Uncommitted *archive.Entry

	// keyUnknown is set while the line that names the key has not been read.
	keyUnknown bool
	// unchecked is Last's line while its signature has not been checked, and else zero.
	unchecked parsedLine
	// afterBadLine is set if the line before could not be parsed.
	afterBadLine bool
	badLines     int
	// These are set once the chain has shown such a line.
	sawCRLF, sawHead, sawUntrusted bool
	// keyRetired is set while a retired key is in force.
	keyRetired bool
	// promised is the hash of a later handover, on whose word an earlier key is trusted. It is empty once that has come.
	promised string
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
	if len(c.tail) > archive.MaxLineBytes {
		return nil // No writer will finish that line.
	}
	parser := newLineParser(c.NewFastPath)
	c.tail, err = readBlocks(c.Manifest, c.Offset, func(block []byte) error {
		for len(block) > 0 {
			size, err := c.takeLines(ctx, parser.parse(block))
			if err != nil {
				return err
			}
			block = block[size:]
		}
		return nil
	})
	c.checkLastSignature()
	if errors.Is(err, errGiveUp) {
		return nil
	}
	return err
}

func (c *Chain) takeLines(ctx context.Context, lines []parsedLine) (size int64, err error) {
	const minLinesToShare = 16
	if len(c.Key) > 0 && !c.LastSignatureOnly && len(lines) >= minLinesToShare {
		defer checkSignaturesAhead(lines, c.Key)()
	}
	for _, line := range lines {
		if ctx.Err() != nil {
			return size, context.Cause(ctx)
		}
		if err := c.takeLine(ctx, line); err != nil {
			return size, err
		}
		size += line.size
	}
	return size, nil
}

var errGiveUp = errors.New("too many lines are no entries")

func (c *Chain) addFault(kind archive.FaultKind, detail string) {
	if kind == archive.Edited && len(c.Faults) > maxFaults {
		return
	}
	if kind == archive.Edited && len(c.Faults) == maxFaults {
		detail = "further lines are at fault too"
	}
	c.Faults = append(c.Faults, archive.Fault{File: archive.ManifestName, Kind: kind, Detail: detail})
}

func (c *Chain) lineFault(detail string) {
	c.addFault(archive.Edited, fmt.Sprintf("line %d %s", c.Lines, detail))
}

func (c *Chain) takeLine(ctx context.Context, line parsedLine) (err error) {
	if c.badLines == maxBadLines {
		return errGiveUp
	}
	if line.crlf && !c.sawCRLF {
		c.sawCRLF = true
		c.addFault(archive.Edited, archive.ChangedLineEnds)
	}
	if line.err != nil || line.entry.Op == archive.OpKey {
		c.checkLastSignature() // No later signature will vouch for it.
	}
	c.Lines++
	c.Offset += line.size
	switch {
	case errors.Is(line.err, archive.ErrNewer):
		err = fmt.Errorf("line %d of the manifest %w", c.Lines, line.err)
	case line.err != nil:
		c.lineFault(line.err.Error())
		c.afterBadLine = true
		c.badLines++
		c.keyUnknown = c.keyUnknown || c.Last == nil
	default:
		err = c.takeEntry(ctx, line)
	}
	if err != nil || c.AfterLine == nil {
		return err
	}
	return c.AfterLine()
}

func (c *Chain) takeEntry(ctx context.Context, line parsedLine) error {
	e := line.entry
	c.checkLink(e)
	if e.Op == archive.OpCreate {
		c.ID = e.ID
	}
	if e.Op == archive.OpCreate || e.Op == archive.OpKey {
		c.takeKey(e, line.text)
	}
	c.checkTrust(ctx, e)
	announced := c.Uncommitted
	c.Last, c.Uncommitted = e, nil
	c.afterBadLine, c.unchecked = false, line
	if !c.LastSignatureOnly || (e.Signature == nil) != (len(c.Key) == 0) {
		c.checkLastSignature()
	}
	if e.Announces() {
		c.Uncommitted = e
	}
	if c.OnEntry != nil {
		if err := c.OnEntry(e, line.text); err != nil {
			return err
		}
	}
	// If e is not the commit that was due, checkLink has said so. The frames still count.
	if announced != nil {
		if err := c.commit(announced, e.Dropped); err != nil {
			return err
		}
	}
	if e.CommitsItself() {
		return c.commit(e, nil)
	}
	return nil
}

func (c *Chain) commit(e *archive.Entry, dropped []string) error {
	for _, f := range e.Frames {
		if c.OnFrame == nil || slices.Contains(dropped, f.File) {
			continue
		}
		if err := c.OnFrame(f, e); err != nil {
			return err
		}
	}
	return nil
}

func (c *Chain) checkLastSignature() {
	if c.unchecked.entry != nil && !c.keyUnknown && !c.unchecked.signedBy(c.Key) {
		c.Last.Invalid = true
		c.lineFault("lacks a true signature by the archive's key")
	}
	c.unchecked = parsedLine{}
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
	case e.FormatAfter(c.Last) > max(e.Format, archive.BaseFormat):
		c.lineFault("has a lower format than it needs, or than the line before it")
	}
}

// Announced returns the change that is under way, or nil.
func (c *Chain) Announced() *archive.Entry {
	if c.Uncommitted != nil {
		return c.Uncommitted
	}
	if e := archive.PendingEntry(c.tail, c.Last); e != nil && e.SignedBy(c.Key) {
		return e
	}
	return nil
}

// CheckEnd makes the checks that need the whole manifest. It reports whether
// that ends in a part of an entry, as after a crash.
func (c *Chain) CheckEnd() (torn bool) {
	switch {
	case len(c.tail) > archive.MaxLineBytes:
		c.addFault(archive.Edited, fmt.Sprintf("line %d is longer than the limit of %d MiB, so the rest was not read", c.Lines+1, archive.MaxLineBytes>>20))
	case len(c.tail) > 0 && !archive.IsTornEntry(c.tail, c.Last):
		c.addFault(archive.Edited, fmt.Sprintf("the %d bytes after line %d are not the start of an entry", len(c.tail), c.Lines))
	case c.Lines == 0:
		c.addFault(archive.Edited, "it has no entry")
	default:
		torn = len(c.tail) > 0
	}
	if c.promised != "" {
		c.addFault(archive.Untrusted, "it was replaced while it was being read")
	}
	if c.Trust.Head != "" && !c.sawHead {
		c.addFault(archive.RolledBack, "it lacks the head "+c.Trust.Head+", so it was rolled back or rewritten, or is another archive")
	}
	return torn
}
