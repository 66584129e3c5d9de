package mirror

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/platform/bucket"
)

// pieceOf returns the index of the piece whose data has that key, or -1.
func (r *restorer) pieceOf(key string) int {
	first, _ := parseDataKey(key)
	index, found := slices.BinarySearchFunc(r.pieces, first, func(p span, first int64) int { return cmp.Compare(p.first, first) })
	if !found || r.pieces[index].data != key {
		return -1
	}
	return index
}

// needsData is false where the chain has expired all of a piece's data, which a
// lifecycle rule may then hide or remove.
func (r *restorer) needsData(index int) bool {
	p := r.pieces[index]
	return !p.newest.IsZero() && !r.removals.expired(p.newest, p.end.Seq)
}

func (r *restorer) readData(ctx context.Context) error {
	wanted := func(key string) bool { index := r.pieceOf(key); return index >= 0 && r.needsData(index) }
	var beyond []bucket.Object
	err := fetchAll(ctx, r.bucket, dataFolder, wanted, func(object *fetched) error {
		index := r.pieceOf(object.Key)
		first, _ := parseDataKey(object.Key)
		switch {
		case index >= 0 && !r.needsData(index):
			r.report.checkVersions(object.Object)
		case index >= 0:
			r.report.checkHistory(object.Object)
			return r.restorePiece(ctx, index, object)
		case first > r.listed && r.reached:
		case first > r.before(len(r.pieces)).Seq:
			r.report.checkHistory(object.Object)
			beyond = append(beyond, object.Object)
		case slices.ContainsFunc(r.pieces, func(p span) bool { return p.first == first }):
			r.report.checkVersions(object.Object)
			r.report.Leftovers = append(r.report.Leftovers, object.Key)
		default:
			r.report.addFault(object.Key, archive.Planted, "it is no piece of this mirror")
		}
		return nil
	})
	for index := 0; err == nil && index < len(r.pieces); index++ {
		if p := r.pieces[index]; !p.found && r.needsData(index) {
			err = r.restorePiece(ctx, index, &fetched{Object: bucket.Object{Key: p.data}})
		}
	}
	if err != nil || len(beyond) == 0 {
		return err
	}
	return r.explainBeyond(ctx, beyond)
}

func (r *restorer) restorePiece(ctx context.Context, index int, object *fetched) error {
	r.pieces[index].found = true
	var wanted []archive.Frame
	err := reader.Follow(ctx, r.manifest, r.before(index), func(c reader.Change) error {
		wanted = append(wanted, c.Frames...)
		if c.End == r.pieces[index].end {
			return errStop
		}
		return nil
	})
	if !errors.Is(err, errStop) {
		return err
	}
	wanted, err = object.take(ctx, slices.DeleteFunc(wanted, r.removals.removed), func(f archive.Frame, content []byte) error {
		r.events += f.Events
		return r.write(f.File, f.Offset, content)
	}, r.report.Locks.add)
	if err != nil {
		return err
	}
	// What a repair has recorded as lost is the archive's own fault, not the mirror's.
	wanted = slices.DeleteFunc(wanted, r.removals.mayBeUnreadable)
	if len(wanted) > 0 && len(object.Versions) == 0 {
		r.report.addLoss(object.Key, Missing, "it held %d frames that no retention has removed, the first for %s", len(wanted), dayOf(wanted[0]))
	} else if len(wanted) > 0 {
		r.report.addLoss(object.Key, archive.Changed, "no version of it holds %d of its frames, the first for %s", len(wanted), dayOf(wanted[0]))
	}
	r.onProgress.Report(float64(index+1)/float64(len(r.pieces)), r.events)
	return nil
}

// dayOf names no tenant, since the report may be for another tenant's auditor. The verifier names the files.
func dayOf(f archive.Frame) string { return f.Target.Day.Format(time.DateOnly) }

// explainBeyond accounts for data that lies past the last piece. A writer leaves
// that of one piece at most, unless it has gone on since the lines were listed.
func (r *restorer) explainBeyond(ctx context.Context, objects []bucket.Object) error {
	next := r.listed + 1
	if last, _ := parseDataKey(objects[len(objects)-1].Key); last > next && !r.broken {
		goneOn := false
		for object, err := range r.bucket.List(ctx, manifestKey(next), bucket.WithRetries) {
			if err != nil {
				return err
			}
			goneOn = goneOn || object.Key == manifestKey(next)
		}
		r.broken = !goneOn
		if r.broken {
			r.report.addLoss(manifestKey(next), Missing, "the entries from %d on are gone, though %s came after them", next, objects[len(objects)-1].Key)
		}
	}
	for _, object := range objects {
		if !r.broken {
			r.report.Unfinished = append(r.report.Unfinished, object.Key)
		} else if r.keep {
			if err := r.salvage(ctx, &fetched{Object: object, from: r.bucket}); err != nil {
				return err
			}
		}
	}
	return nil
}

// salvage keeps events for which the chain no longer vouches, apart from the others.
func (r *restorer) salvage(ctx context.Context, object *fetched) error {
	for c, err := range object.copies(ctx) {
		var events []byte
		for file, content := range framesIn(c.content) {
			if strings.HasSuffix(file, ".jsonl.zst") {
				events = append(events, content...)
			}
		}
		if err != nil {
			return err
		}
		if len(events) > 0 {
			r.report.Unchained++
			return r.write(path.Join(UnchainedFolder, path.Base(object.Key)+".jsonl.zst"), 0, events)
		}
	}
	return nil
}
