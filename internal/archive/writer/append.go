package writer

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable"
)

// addition is a frame that is ready to be written.
type addition struct {
	archive.Frame
	content []byte
	ids     []audit.ID
}

func newAddition(file archive.File, offset int64, content []byte) addition {
	return addition{Frame: archive.Frame{File: file.Name(), Offset: offset, Length: int64(len(content)), SHA256: archive.HexSum(content), Target: file}, content: content}
}

func framesOf(additions []addition) []archive.Frame {
	frames := make([]archive.Frame, len(additions))
	for i, a := range additions {
		frames[i] = a.Frame
	}
	return frames
}

// Append durably adds those of the events whose ids the archive does not hold.
func (w *Writer) Append(ctx context.Context, events []audit.Event) error {
	return w.change(ctx, func() error {
		defer w.index.trim(maxIndexedIDs / max(w.Peers, 1))
		groups, needed := bySeries(events), months{}
		for _, group := range groups {
			needed.add(group.Day)
		}
		if _, err := w.listed(ctx, needed); err != nil {
			return err
		}
		var inputs []frameInput
		for _, group := range groups {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			p, err := w.withoutKnown(ctx, group)
			if err != nil {
				return err
			}
			if len(p.events) > 0 {
				inputs = append(inputs, p)
			}
		}
		data, err := compress(ctx, inputs)
		if err != nil {
			return err
		}
		return w.appendFrames(ctx, data)
	})
}

// appendFrames writes data, with what that changes in seals and month indexes.
func (w *Writer) appendFrames(ctx context.Context, data []addition) error {
	unsealings, err := w.unsealLines(ctx, data)
	if err != nil {
		return err
	}
	additions, err := w.withMonthIndexes(ctx, append(data, unsealings...))
	if err != nil {
		return err
	}
	return w.announceAndWrite(ctx, additions)
}

// unsealLines returns the lines that unseal the days to which data is added. A renamed
// tenant's late record goes to its new folder, and unseals the day in the old one too.
func (w *Writer) unsealLines(ctx context.Context, data []addition) (additions []addition, err error) {
	seen := map[archive.File]bool{}
	for _, a := range data {
		if !a.Target.IsSealable() {
			continue
		}
		files, err := w.listed(ctx, months{archive.MonthOf(a.Target.Day): true})
		if err != nil {
			return nil, err
		}
		folders, err := w.foldersOf(a.Target.Tenant)
		if err != nil {
			return nil, err
		}
		for _, folder := range folders {
			seals := files.Find(archive.SealFileOf(folder, a.Target.Day))
			if seals == nil || seals.LastSeal.Length == 0 || seen[seals.File] {
				continue
			}
			seen[seals.File] = true
			// A damaged file of seals gets no line. The chain still shows that the day has changed.
			if usable, err := w.mayAppendTo(files, seals.File); err != nil {
				return nil, err
			} else if usable {
				additions = append(additions, newAddition(seals.File, seals.Size, archive.UnsealLine(time.Now())))
			}
		}
	}
	return additions, nil
}

func (w *Writer) announceAndWrite(ctx context.Context, additions []addition) error {
	if len(additions) == 0 {
		return nil
	}
	if err := w.record(&archive.Entry{Op: archive.OpAppend, Frames: framesOf(additions)}); err != nil {
		return err
	}
	if err := w.writeFrames(ctx, additions); err != nil {
		return err
	}
	return w.record(&archive.Entry{Op: archive.OpCommit})
}

type group struct {
	archive.Series
	events []*audit.Event
}

func seriesOf(event *audit.Event) archive.Series {
	s := archive.Series{Tenant: strings.ToLower(event.Tenant), Day: archive.DayOf(event.Time), Undated: IsUndated(event)}
	if filed := archive.DayOf(event.Filed); !filed.Equal(s.Day) {
		s.Filed = filed
	}
	return s
}

// bySeries keeps one event for each id.
func bySeries(events []audit.Event) []*group {
	var groups []*group
	var current *group
	found, seen := map[archive.Series]*group{}, make(map[audit.ID]bool, len(events))
	for i := range events {
		event := &events[i]
		if seen[event.ID] {
			continue
		}
		seen[event.ID] = true
		// Neighbours nearly always share a series, which then needs no looking up.
		if s := seriesOf(event); current == nil || s != current.Series {
			if found[s] == nil {
				found[s] = &group{Series: s}
				groups = append(groups, found[s])
			}
			current = found[s]
		}
		current.events = append(current.events, event)
	}
	return groups
}

// withoutKnown leaves out the events that the archive holds.
func (w *Writer) withoutKnown(ctx context.Context, g *group) (frameInput, error) {
	h, err := w.index.idsOf(ctx, g.Series)
	if err != nil {
		return frameInput{}, err
	}
	held := h.ids
	if g.Undated {
		held, err = w.index.undatedOf(ctx, g.Tenant)
		if err != nil {
			return frameInput{}, err
		}
	}
	return frameInput{h.file, h.size, slices.DeleteFunc(g.events, func(event *audit.Event) bool { return held.has(event.ID) })}, nil
}

func (w *Writer) writeFrames(ctx context.Context, additions []addition) error {
	var created []string
	for _, a := range additions {
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		flag := os.O_WRONLY
		if path := w.folder.Path(a.File); a.Offset == 0 {
			flag, created = flag|os.O_CREATE, append(created, path)
			if err := durable.MkdirAllIn(w.folder.Disk, filepath.Dir(path), disk.FolderMode); err != nil {
				return err
			}
		}
		file, _, err := w.folder.OpenFile(a.File, flag)
		if err != nil {
			return err
		}
		if err := errors.Join(writeAndSync(file, a.content, a.Offset), file.Close()); err != nil {
			return err
		}
		w.index.add(a.Frame, a.ids)
	}
	return durable.SyncNames(w.folder.Disk, created...)
}

// IsUndated reports whether the event's time is only that of its collection.
func IsUndated(event *audit.Event) bool {
	// Nearly every record spells its time in the plainest way, and is not scanned.
	var buffer [48]byte
	if bytes.Contains(event.Record, event.Time.AppendFormat(append(buffer[:0], `"actionTime":"`...), time.RFC3339+`"`)) {
		return false
	}
	record, err := audit.NewScanner("", event.Record).Record()
	return err != nil || record.Time.IsZero()
}
