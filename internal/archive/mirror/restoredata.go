package mirror

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/progress"
)

// dataPass restores the frames that the manifest lists.
type dataPass struct {
	*restorer
	onProgress progress.Func
	events     int
	// beyond is the data that lies past the last piece.
	beyond []bucket.Object
}

func (r *restorer) readData(ctx context.Context) error {
	activity := "restoring"
	if r.scratch {
		activity = "reading the data"
	}
	p := &dataPass{restorer: r, onProgress: r.options.step(activity)}
	if err := p.dropRemovedFiles(ctx); err != nil {
		return err
	}
	wanted := func(key string) bool {
		index, found := p.pieceAt(key)
		return found && p.pieces[index].data == key && p.needsData(index) && !p.wasRestored(ctx, index)
	}
	err := r.from.visitAll(ctx, r.from.listAhead(ctx, dataFolder), wanted, func(object *fetched) error { return p.visit(ctx, object) })
	for index := 0; err == nil && index < len(r.pieces); index++ {
		if piece := r.pieces[index]; !piece.found && p.needsData(index) {
			err = p.restorePiece(ctx, index, &fetched{Object: bucket.Object{Key: piece.data}})
		}
	}
	if err != nil || len(p.beyond) == 0 {
		return err
	}
	return r.explainBeyond(ctx, p.beyond)
}

// dropRemovedFiles removes what an earlier run has written, and the chain has expired or retired since.
func (p *dataPass) dropRemovedFiles(ctx context.Context) error {
	if !p.to.resumed || p.removals.none() {
		return nil
	}
	return reader.Follow(ctx, p.to.manifest, archive.Anchor{}, func(c reader.Change) error {
		for _, f := range c.Frames {
			if f.Offset > 0 || !p.removals.removed(f) {
				continue
			}
			if err := p.to.remove(f.File); err != nil {
				return err
			}
		}
		return nil
	})
}

// pieceAt finds the piece that begins at the same entry as the data with that key.
func (p *dataPass) pieceAt(key string) (index int, found bool) {
	first, _ := parseDataKey(key)
	return slices.BinarySearchFunc(p.pieces, first, func(piece span, first int64) int { return cmp.Compare(piece.first, first) })
}

// needsData is false where the chain has expired all of a piece's data, which a
// lifecycle rule may then hide or remove.
func (p *dataPass) needsData(index int) bool {
	piece := p.pieces[index]
	return !piece.newest.IsZero() && !p.removals.expired(piece.newest, piece.end.Seq)
}

// framesOf returns those of a piece's frames that are still part of the archive.
func (p *dataPass) framesOf(ctx context.Context, index int) (frames []archive.Frame, err error) {
	err = reader.Follow(ctx, p.to.manifest, p.before(index), func(c reader.Change) error {
		frames = append(frames, slices.DeleteFunc(c.Frames, p.removals.removed)...)
		if c.End == p.pieces[index].end {
			return errStop
		}
		return nil
	})
	if errors.Is(err, errStop) {
		return frames, nil
	}
	return nil, err
}

// wasRestored reports, and notes in the piece, whether an earlier run has written all of its frames.
func (p *dataPass) wasRestored(ctx context.Context, index int) bool {
	if !p.to.resumed {
		return false
	}
	frames, err := p.framesOf(ctx, index)
	if err != nil || slices.ContainsFunc(frames, func(f archive.Frame) bool { return !p.to.hasFrame(f) }) {
		return false // restorePiece meets the same error.
	}
	for _, f := range frames {
		p.events += f.Events
	}
	p.pieces[index].restored = true
	p.report.Resumed++
	return true
}

func (p *dataPass) visit(ctx context.Context, object *fetched) error {
	first, _ := parseDataKey(object.Key)
	index, beginsPiece := p.pieceAt(object.Key)
	isPiece := beginsPiece && p.pieces[index].data == object.Key
	switch {
	case isPiece && p.needsData(index):
		p.report.checkHistory(object.Object)
		return p.restorePiece(ctx, index, object)
	case isPiece:
		p.report.checkVersions(object.Object)
	case first > p.listed && p.reached:
	case first > p.before(len(p.pieces)).Seq:
		p.report.checkHistory(object.Object)
		p.beyond = append(p.beyond, object.Object)
		return nil
	case beginsPiece:
		p.report.checkVersions(object.Object)
		p.report.Leftovers = append(p.report.Leftovers, object.Key)
	default:
		p.report.addFault(object.Key, archive.Planted, "it is no piece of this mirror")
	}
	return p.dropUnchained(object.Key)
}

func (p *dataPass) restorePiece(ctx context.Context, index int, object *fetched) error {
	p.pieces[index].found = true
	defer func() { p.onProgress.Report(float64(index+1)/float64(len(p.pieces)), p.events) }()
	if p.pieces[index].restored {
		return p.dropUnchained(object.Key)
	}
	wanted, err := p.framesOf(ctx, index)
	if err != nil {
		return err
	}
	absent, err := object.take(ctx, wanted, func(f archive.Frame, content []byte) error {
		p.events += f.Events
		return p.to.write(f.File, f.Offset, content)
	}, p.report.Locks.add)
	if isUnreadable(err) {
		p.report.addUnreadable(object.Key, err)
		return nil
	} else if err != nil {
		return err
	}
	// What a repair has recorded as lost is the archive's own fault, not the mirror's.
	absent = slices.DeleteFunc(absent, p.removals.mayBeUnreadable)
	switch {
	case len(absent) == 0:
		return p.dropUnchained(object.Key)
	case !slices.ContainsFunc(absent, func(f archive.Frame) bool { return !p.to.hasFrame(f) }):
		p.report.addFault(object.Key, Missing, "the bucket has lost it since an earlier run restored it")
	case len(object.Versions) == 0:
		p.report.addLoss(object.Key, Missing, "it held %d frames that no retention has removed, the first for %s", len(absent), dayOf(absent[0]))
	default:
		p.report.addLoss(object.Key, archive.Changed, "no version of it holds %d of its frames, the first for %s", len(absent), dayOf(absent[0]))
	}
	return nil
}

// dayOf names no tenant, since the report may be for another tenant's auditor. The verifier names the files.
func dayOf(f archive.Frame) string { return f.Target.Day.Format(time.DateOnly) }
