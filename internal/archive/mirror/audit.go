package mirror

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/platform/bucket"
)

// Audit is what the bucket lacks of the pieces that it was sent.
type Audit struct {
	// Missing and Damaged objects keep a restore from being whole. Hidden ones do not yet.
	Missing, Damaged, Hidden Objects
	// Uploaded counts the missing objects that were put again, and so are not in Missing.
	Uploaded int
}

// Objects is a count of objects, and the key of the first.
type Objects struct {
	Count int
	First string
}

func (o *Objects) add(key string) {
	o.Count, o.First = o.Count+1, cmp.Or(o.First, key)
}

func (o Objects) String() string {
	if o.Count <= 1 {
		return o.First
	}
	return fmt.Sprintf("%s and %d more", o.First, o.Count-1)
}

// Audit compares the bucket's listing with the chain, up to a position that Sync gave.
// It downloads only the objects whose size is not what the chain says.
func (m *Mirror) Audit(ctx context.Context, known Position) (Audit, error) {
	return m.audit(ctx, known, false)
}

// Repair is Audit, but also uploads the missing objects again.
func (m *Mirror) Repair(ctx context.Context, known Position) (Audit, error) {
	return m.audit(ctx, known, true)
}

func (m *Mirror) audit(ctx context.Context, known Position, upload bool) (Audit, error) {
	a := &auditor{end: m.Reached(known), upload: upload}
	err := m.withSession(ctx, func(s *session) error { return a.run(ctx, s) })
	return a.found, err
}

// auditor is one run of Audit or Repair.
type auditor struct {
	session *session
	upload  bool
	// checked is how far it has got on its way to end.
	checked, end archive.Anchor
	// removals stops at end, since a restore knows of no later change.
	removals *removals
	found    Audit
}

// expectedPiece is the changes from the start of one listed object to the start of the next.
type expectedPiece struct {
	before, end archive.Anchor
	dataSize    int64
	needsData   bool
}

func (a *auditor) run(ctx context.Context, s *session) error {
	if a.end.Seq == 0 || s.local == nil {
		return nil
	}
	a.session, a.removals = s, newRemovals()
	err := a.follow(ctx, archive.Anchor{}, a.end, func(before archive.Anchor, c reader.Change) error {
		a.removals.note(before.Seq+1, c)
		return nil
	})
	if err != nil {
		return err
	}
	manifests := newListing(s.bucket.List(ctx, manifestFolder, bucket.Briefly), parseManifestKey)
	defer manifests.stop()
	data := newListing(s.bucket.List(ctx, dataFolder, bucket.Briefly), func(key string) int64 {
		first, _ := parseDataKey(key)
		return first
	})
	defer data.stop()

	var piece expectedPiece
	objects := slices.Concat(manifests.startingAt(1), data.startingAt(1))
	err = a.follow(ctx, archive.Anchor{}, a.end, func(_ archive.Anchor, c reader.Change) error {
		piece.end = c.End
		for _, f := range c.Frames {
			piece.dataSize += storedSize(f)
			piece.needsData = piece.needsData || !a.removals.removed(f)
		}
		next := slices.Concat(manifests.startingAt(c.End.Seq+1), data.startingAt(c.End.Seq+1))
		if err := cmp.Or(manifests.err, data.err); err != nil || len(next) == 0 && c.End != a.end {
			return err
		}
		err := a.checkPiece(ctx, piece, objects)
		piece, objects = expectedPiece{before: c.End}, next
		return err
	})
	if err != nil || data.ahead == nil {
		return err
	}
	return a.checkDataBeyond(ctx, data.ahead.Key)
}

// checkDataBeyond refuses data that this folder cannot have sent. It is left from a longer
// chain whose lines the bucket has lost, and a restore reports those lines as missing.
func (a *auditor) checkDataBeyond(ctx context.Context, key string) error {
	written := a.end.Seq
	err := follow(ctx, a.session.local, a.end, func(c reader.Change) error {
		written = c.End.Seq
		return nil
	})
	if first, _ := parseDataKey(key); err != nil || first <= written+1 {
		return err
	}
	return a.session.refuse(ctx, key, false)
}

// follow visits the changes between two anchors.
func (a *auditor) follow(ctx context.Context, from, to archive.Anchor, visit func(before archive.Anchor, c reader.Change) error) error {
	return follow(ctx, a.session.local, from, func(c reader.Change) error {
		if c.End.Seq > to.Seq {
			return errStop
		}
		before := from
		from = c.End
		return visit(before, c)
	})
}

// checkPiece goes by the listed sizes, and reads the objects only if one of those is wrong.
func (a *auditor) checkPiece(ctx context.Context, p expectedPiece, listed []bucket.Object) error {
	isListed := func(key string, size int64) bool {
		i := slices.IndexFunc(listed, func(o bucket.Object) bool { return o.Key == key })
		if i >= 0 && listed[i].Markers > 0 {
			a.found.Hidden.add(key)
		}
		return i >= 0 && listed[i].Versions[0].Size == size
	}
	first := p.before.Seq + 1
	hasLines := isListed(manifestKey(first), p.end.Size-p.before.Size)
	hasData := !p.needsData || isListed(dataKey(first, p.end), p.dataSize)
	if hasLines && hasData && a.checked == p.before {
		a.checked = p.end
	}
	for a.checked.Seq < p.end.Seq {
		var err error
		a.checked, err = a.readPiece(ctx, a.checked, p.end)
		if err != nil {
			return err
		}
	}
	return nil
}

// readPiece checks the piece that follows an anchor, and returns its end. If the
// bucket cannot tell that end, it is taken to be expected.
func (a *auditor) readPiece(ctx context.Context, before, expected archive.Anchor) (archive.Anchor, error) {
	lines, err := a.session.find(ctx, manifestKey(before.Seq+1))
	if err != nil {
		return before, err
	}
	if len(lines.Versions) == 0 {
		return a.missingLines(ctx, before, expected)
	}
	at, err := a.session.adopt(ctx, before, lines)
	if _, refused := errors.AsType[*Refusal](err); refused {
		a.found.Damaged.add(lines.Key)
		return expected, nil
	}
	if err != nil {
		return before, err
	}
	return at.End, a.readData(ctx, before, at.End)
}

func (a *auditor) missingLines(ctx context.Context, before, expected archive.Anchor) (archive.Anchor, error) {
	key := manifestKey(before.Seq + 1)
	if !a.upload {
		a.found.Missing.add(key)
		return expected, nil
	}
	begun, err := a.session.dataFrom(ctx, before.Seq+1)
	if err != nil {
		return before, err
	}
	p, err := a.session.gather(ctx, before, expected.Size, a.session.pieceBytes, begun)
	if err == nil {
		err = a.session.put(ctx, p, begun)
	}
	if refusal, refused := errors.AsType[*Refusal](err); refused && refusal.Cause == DamagedObject {
		a.found.Damaged.add(refusal.key)
		a.found.Missing.add(key)
		return p.end, nil
	}
	if err == nil {
		a.found.Uploaded++
	}
	return p.end, err
}

// readData looks in a piece's data for each frame that a restore needs.
func (a *auditor) readData(ctx context.Context, before, end archive.Anchor) error {
	var needed []archive.Frame
	err := a.follow(ctx, before, end, func(_ archive.Anchor, c reader.Change) error {
		needed = append(needed, slices.DeleteFunc(c.Frames, a.isGone)...)
		return nil
	})
	if err != nil || len(needed) == 0 {
		return err
	}
	object, err := a.session.find(ctx, dataKey(before.Seq+1, end))
	if err != nil {
		return err
	}
	if len(object.Versions) > 0 {
		holds, err := a.session.holdsFrames(ctx, object, needed)
		if err == nil && !holds {
			a.found.Damaged.add(object.Key)
		}
		return err
	}
	if !a.upload {
		a.found.Missing.add(object.Key)
		return nil
	}
	p, err := a.session.gather(ctx, before, end.Size, math.MaxInt, nil)
	if err != nil {
		return err
	}
	if p.end != end {
		a.found.Missing.add(object.Key) // The folder lacks some of its frames too.
		return nil
	}
	if err := a.session.putData(ctx, object.Key, p, nil); err != nil {
		return err
	}
	a.found.Uploaded++
	return nil
}

// isGone reports whether the archive itself no longer has the frame.
func (a *auditor) isGone(f archive.Frame) bool {
	if a.removals.removed(f) {
		return true
	}
	if !a.removals.mayBeUnreadable(f) {
		return false
	}
	_, err := a.session.local.ReadFrame(f, nil)
	return err != nil
}
