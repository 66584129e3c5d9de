package mirror

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
)

// span is a piece whose lines are in the restored manifest.
type span struct {
	first int64
	end   archive.Anchor
	// data is the key of its data.
	data string
	// newest is the latest day of its frames, and zero if it has none.
	newest time.Time
	// found is set once its data has been listed.
	found bool
}

// before is the chain before the piece with that index.
func (r *restorer) before(index int) archive.Anchor {
	if index == 0 {
		return archive.Anchor{}
	}
	return r.pieces[index-1].end
}

func (r *restorer) readLines(ctx context.Context) error {
	err := fetchAll(ctx, r.bucket, manifestFolder, func(key string) bool { return parseManifestKey(key) > 0 }, func(object *fetched) error {
		first := parseManifestKey(object.Key)
		if first == 0 || first <= r.listed && !r.broken {
			r.report.addFault(object.Key, archive.Planted, "it is no piece of this mirror")
			return nil
		}
		r.report.checkHistory(object.Object)
		if len(object.Versions) == 0 && first > r.listed+1 {
			return nil
		}
		if first > r.listed+1 {
			r.broken = true
			r.report.addLoss(manifestKey(r.listed+1), Missing, "no piece has the entries from %d to %d", r.listed+1, first-1)
		}
		// Past a break nothing can be believed, but further holes can still be named.
		r.listed = max(r.listed, first)
		for c, err := range object.copies(ctx) {
			if err != nil {
				return err
			}
			if r.broken {
				r.listed = max(r.listed, first+int64(bytes.Count(c.content, []byte("\n")))-1)
				return nil
			}
			if follows, err := r.appendLines(ctx, c.content); follows || err != nil {
				r.report.Locks.add(c.lock)
				if r.reached {
					return errStop
				}
				return err
			}
		}
		r.broken = true
		if len(object.Versions) == 0 {
			r.report.addLoss(object.Key, Missing, "no version of it is left")
		} else {
			r.report.addLoss(object.Key, archive.Changed, "no version of it continues the chain")
		}
		return nil
	})
	if errors.Is(err, errStop) {
		return r.manifest.Truncate(r.before(len(r.pieces)).Size)
	}
	return err
}

// appendLines keeps the lines if they are finished changes that follow the last piece.
func (r *restorer) appendLines(ctx context.Context, lines []byte) (follows bool, err error) {
	before := r.before(len(r.pieces))
	if _, err := r.manifest.WriteAt(lines, before.Size); err != nil {
		return false, err
	}
	piece := span{first: before.Seq + 1, end: before}
	var changes []reader.Change
	last := -1
	err = reader.Follow(ctx, r.manifest, before, func(c reader.Change) error {
		for _, f := range c.Frames {
			if day := f.KeptDay(); piece.newest.IsZero() || day.After(piece.newest) {
				piece.newest = day
			}
		}
		if r.head != "" && last < 0 && bytes.Contains(c.Lines, []byte(`,"hash":"`+r.head+`"`)) {
			last = len(changes)
		}
		c.Lines, c.Frames = nil, nil
		piece.end, changes = c.End, append(changes, c)
		return nil
	})
	if _, onDisk := errors.AsType[*fs.PathError](err); onDisk || errors.Is(err, archive.ErrNewer) || ctx.Err() != nil {
		return false, errors.Join(err, context.Cause(ctx))
	}
	if err != nil || len(changes) == 0 || piece.end.Size != before.Size+int64(len(lines)) {
		return false, r.manifest.Truncate(before.Size)
	}
	piece.data = dataKey(piece.first, piece.end)
	r.reached = last >= 0
	if r.reached {
		changes, piece.end = changes[:last+1], changes[last].End
	}
	for _, c := range changes {
		r.removals.note(before.Seq+1, c)
		before, r.report.LastChange = c.End, c.Time
	}
	r.pieces, r.listed = append(r.pieces, piece), piece.end.Seq
	return true, nil
}
