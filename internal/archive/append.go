package archive

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"

	"auditshipper/internal/audit"
	"auditshipper/internal/durable"
	"auditshipper/internal/format"
)

// addition is a frame that is ready to be written.
type addition struct {
	frame
	content []byte
	ids     []audit.ID
}

// Append durably adds those of the events whose ids the archive does not hold.
func (w *Writer) Append(ctx context.Context, events []audit.Event) error {
	return w.change(ctx, func() error {
		defer w.index.trim()
		announcement := &entry{Op: opAppend}
		var additions []addition
		for _, group := range bySeries(events) {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			a, err := w.prepare(group)
			if err != nil {
				return err
			}
			if a.Events > 0 {
				additions, announcement.Frames = append(additions, a), append(announcement.Frames, a.frame)
			}
		}
		if len(additions) == 0 {
			return nil
		}
		if err := w.record(announcement); err != nil {
			return err
		}
		if err := w.writeFrames(ctx, additions); err != nil {
			return err
		}
		return w.record(&entry{Op: opCommit})
	})
}

type group struct {
	series
	events []*audit.Event
}

// bySeries sorts each group by time, and keeps one event for each id.
func bySeries(events []audit.Event) []*group {
	var groups []*group
	found, seen := map[series]*group{}, make(map[audit.ID]bool, len(events))
	for i := range events {
		event := &events[i]
		if seen[event.ID] {
			continue
		}
		seen[event.ID] = true
		s := series{strings.ToLower(event.Tenant), event.Time.UTC().Truncate(day), isUndated(event)}
		if found[s] == nil {
			found[s] = &group{series: s}
			groups = append(groups, found[s])
		}
		found[s].events = append(found[s].events, event)
	}
	for _, g := range groups {
		slices.SortStableFunc(g.events, func(a, b *audit.Event) int { return a.Time.Compare(b.Time) })
	}
	return groups
}

func (w *Writer) prepare(g *group) (a addition, err error) {
	h, err := w.index.holdingsOf(g.series)
	if err != nil {
		return a, err
	}
	held := h.ids
	if g.Undated {
		if held, err = w.index.undatedOf(g.Tenant); err != nil {
			return a, err
		}
	}
	w.text = w.text[:0]
	for _, event := range g.events {
		if !held.has(event.ID) {
			w.text, a.ids = append(format.JSON(w.text, *event), '\n'), append(a.ids, event.ID)
		}
	}
	if len(a.ids) == 0 {
		return a, nil
	}
	if w.compressor == nil {
		w.compressor, err = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBetterCompression), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(2<<20))
		if err != nil {
			return a, err
		}
	}
	a.content = w.compressor.EncodeAll(w.text, nil)
	a.frame = frame{File: h.file.Name(), Offset: h.size, Length: int64(len(a.content)), Events: len(a.ids), SHA256: hexSum(a.content), file: h.file}
	return a, nil
}

func (w *Writer) writeFrames(ctx context.Context, additions []addition) error {
	var created []string
	for _, a := range additions {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		flag := os.O_WRONLY
		if path := w.path(a.File); a.Offset == 0 {
			flag, created = flag|os.O_CREATE, append(created, path)
			if err := durable.MkdirAllIn(w.disk, filepath.Dir(path), folderMode); err != nil {
				return err
			}
		}
		file, _, err := w.openRegular(a.File, flag)
		if err != nil {
			return err
		}
		if err := errors.Join(writeAndSync(file, a.content, a.Offset), file.Close()); err != nil {
			return err
		}
		w.index.add(a.frame, a.ids)
	}
	return durable.SyncNames(w.disk, created...)
}

// settleFrames keeps the announced frames that are whole, and takes back the
// rest, whose events the spool still has. It returns the files of those.
func (w *Writer) settleFrames(frames []frame) (dropped []string, err error) {
	var named []string
	for _, f := range frames {
		kept, err := w.settleFrame(f)
		if err != nil {
			return nil, err
		}
		if !kept {
			dropped = append(dropped, f.File)
		}
		if _, err := w.disk.Stat(filepath.Dir(w.path(f.File))); err == nil {
			named = append(named, w.path(f.File))
		}
	}
	return dropped, durable.SyncNames(w.disk, named...)
}

func (w *Writer) settleFrame(f frame) (kept bool, err error) {
	file, size, err := w.openRegular(f.File, os.O_RDWR)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	defer file.Close()
	content, err := readFrame(file, size, f, nil)
	switch {
	case err == nil:
		return true, writeAndSync(file, content, f.Offset)
	case !errors.Is(err, errCut) && !errors.Is(err, errChanged):
		return false, err
	case size < f.Offset || size > f.end():
		return false, nil // No crash does that, so it stays for verify to find.
	case f.Offset == 0:
		return false, w.disk.Remove(w.path(f.File))
	}
	if err := file.Truncate(f.Offset); err != nil {
		return false, err
	}
	return false, file.Sync()
}

var (
	errCut     = errors.New("cut")
	errChanged = errors.New("changed")
)

// readFrame returns the frame's bytes if they match its hash, reusing buffer.
func readFrame(file io.ReaderAt, size int64, f frame, buffer []byte) ([]byte, error) {
	if size < f.end() {
		return buffer, errCut
	}
	buffer = slices.Grow(buffer[:0], int(f.Length))[:f.Length]
	if _, err := file.ReadAt(buffer, f.Offset); err != nil {
		return buffer, err
	}
	if hexSum(buffer) != f.SHA256 {
		return buffer, errChanged
	}
	return buffer, nil
}
