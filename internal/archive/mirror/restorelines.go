package mirror

import (
	"bytes"
	"context"
	"errors"
	"io"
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
	// found is set once its data has been listed, and restored if an earlier run has written all of that.
	found, restored bool
}

// before is the chain before the piece with that index.
func (r *restorer) before(index int) archive.Anchor {
	if index == 0 {
		return archive.Anchor{}
	}
	return r.pieces[index-1].end
}

// linesPass restores the manifest.
type linesPass struct {
	*restorer
	// endUnknown is set if the last listed piece did not tell how many entries it has.
	endUnknown bool
	// began is the time of the first entry. The share of the time since then that is read stands for the progress.
	began  time.Time
	events int
}

func (r *restorer) readLines(ctx context.Context) error {
	p, onProgress := &linesPass{restorer: r}, r.options.step("reading the manifest")
	isNew := func(key string) bool { return parseManifestKey(key) > r.to.earlier.Seq }
	err := r.from.visitAll(ctx, r.from.listAhead(ctx, manifestFolder), isNew, func(object *fetched) error {
		err := p.visit(ctx, object)
		onProgress.Report(min(r.report.LastChange.Sub(p.began).Seconds()/max(time.Since(p.began).Seconds(), 1), 1), p.events)
		if err == nil && r.reached {
			return errStop
		}
		return err
	})
	if errors.Is(err, errStop) {
		return nil
	}
	return err
}

func (p *linesPass) visit(ctx context.Context, object *fetched) error {
	first := parseManifestKey(object.Key)
	if first == 0 || first <= p.listed && !p.broken {
		p.report.addFault(object.Key, archive.Planted, "it is no piece of this mirror")
		return nil
	}
	p.report.checkHistory(object.Object)
	if len(object.Versions) == 0 && first > p.listed+1 {
		return nil
	}
	if first > p.listed+1 && !p.endUnknown {
		p.broken = true
		p.report.addLoss(manifestKey(p.listed+1), Missing, "no piece has the entries from %d to %d", p.listed+1, first-1)
	}
	p.listed, p.endUnknown = max(p.listed, first), false
	if taken, err := p.takeEarlierLines(ctx, object); taken || err != nil {
		return err
	}
	taken, err := p.takeLines(ctx, object)
	switch {
	case isUnreadable(err):
		p.report.addUnreadable(object.Key, err)
	case taken || err != nil:
		return err
	case len(object.Versions) == 0:
		p.report.addLoss(object.Key, Missing, "no version of it is left")
	default:
		p.report.addLoss(object.Key, archive.Changed, "no version of it continues the chain")
	}
	p.broken, p.endUnknown = true, true
	return nil
}

// takeEarlierLines saves the request for a piece that an earlier run has written. It leaves
// out that run's last piece, whose hash shows that the bucket has the same chain.
func (p *linesPass) takeEarlierLines(ctx context.Context, object *fetched) (taken bool, err error) {
	offset := p.before(len(p.pieces)).Size
	if p.broken || len(object.Versions) != 1 || offset+object.Versions[0].Size >= p.to.earlier.Size {
		return false, nil
	}
	lines, err := p.to.earlierLines(offset, object.Versions[0].Size)
	if err == nil {
		taken, err = p.appendLines(ctx, lines)
	}
	if taken {
		p.report.Resumed++
	}
	return taken, err
}

func (p *linesPass) takeLines(ctx context.Context, object *fetched) (taken bool, err error) {
	for c, err := range object.copies(ctx) {
		if err != nil {
			return false, err
		}
		if p.broken {
			// Past a break nothing can be believed, but further holes can still be named.
			p.listed = max(p.listed, parseManifestKey(object.Key)+int64(bytes.Count(c.content, []byte("\n")))-1)
			return true, nil
		}
		if follows, err := p.appendLines(ctx, c.content); follows || err != nil {
			p.report.Locks.add(c.lock)
			return follows, err
		}
	}
	return false, nil
}

// appendLines keeps the lines, up to the wanted head, if they are finished changes that follow the last piece.
func (p *linesPass) appendLines(ctx context.Context, lines []byte) (follows bool, err error) {
	start := p.before(len(p.pieces))
	piece := span{first: start.Seq + 1, end: start}
	var changes []reader.Change
	last, events := -1, 0
	err = reader.Follow(ctx, appended{p.to.manifest, start.Size, lines}, start, func(c reader.Change) error {
		for _, f := range c.Frames {
			events += f.Events
			if day := f.KeptDay(); piece.newest.IsZero() || day.After(piece.newest) {
				piece.newest = day
			}
		}
		if p.head != "" && last < 0 && bytes.Contains(c.Lines, []byte(`,"hash":"`+p.head+`"`)) {
			last = len(changes)
		}
		c.Lines, c.Frames = nil, nil
		piece.end, changes = c.End, append(changes, c)
		return nil
	})
	if cannotTell(ctx, err) {
		return false, err
	}
	if follows := err == nil && len(changes) > 0 && piece.end.Size == start.Size+int64(len(lines)); !follows {
		return false, nil
	}
	piece.data = dataKey(piece.first, piece.end)
	p.reached = last >= 0
	if p.reached {
		changes, piece.end = changes[:last+1], changes[last].End
	}
	if err := p.to.addLines(start.Size, lines[:piece.end.Size-start.Size]); err != nil {
		return false, err
	}
	if len(p.pieces) == 0 {
		p.began = changes[0].Time
	}
	before := start
	for _, c := range changes {
		p.removals.note(before.Seq+1, c)
		before, p.report.LastChange = c.End, c.Time
	}
	p.pieces, p.listed, p.events = append(p.pieces, piece), piece.end.Seq, p.events+events
	return true, nil
}

// appended reads as the start of a file, followed by bytes that are not written yet.
type appended struct {
	file io.ReaderAt
	size int64
	rest []byte
}

func (a appended) ReadAt(buffer []byte, offset int64) (read int, err error) {
	if offset < a.size {
		read, err = a.file.ReadAt(buffer[:min(int64(len(buffer)), a.size-offset)], offset)
		if err != nil || read == len(buffer) {
			return read, err
		}
	}
	more, err := bytes.NewReader(a.rest).ReadAt(buffer[read:], offset+int64(read)-a.size)
	return read + more, err
}
