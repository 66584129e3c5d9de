package writer

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
)

// refill writes, in a new part, what the series lacks without the files that must go.
// If events stay lost those files stay too, and what is sound in them is not copied.
func (m *repairer) refill(ctx context.Context, s archive.Series, files []damagedFile, got recovered) (lost int, err error) {
	// elsewhere is held by other series, and held by the files of this one that stay.
	elsewhere, underOtherName, err := m.heldElsewhere(ctx, s)
	if err != nil {
		return 0, err
	}
	held, readable := map[audit.ID]bool{}, map[audit.ID]bool{}
	var candidates []audit.Event
	listed, maxAtOnce := 0, 0
	for _, damaged := range files {
		listed, maxAtOnce = listed+int(damaged.Events), max(maxAtOnce, maxEvents(damaged.Frames))
		for _, f := range damaged.Frames {
			err := m.readFrame(f, got, func(event audit.Event, isOnDisk bool) {
				if !damaged.mustBeReplaced() {
					held[event.ID] = true
					return
				}
				readable[event.ID], event.Record = readable[event.ID] || isOnDisk, slices.Clone(event.Record)
				candidates = append(candidates, event)
			})
			if err != nil {
				return 0, err
			}
		}
	}
	for _, event := range got.events {
		if found := seriesOf(&event); found.Undated == s.Undated && (s.Undated || found.Day.Equal(s.Day)) && !elsewhere[event.ID] {
			if s.Undated {
				event.Time = s.Day // The hour of its first collection is lost with the file.
			}
			candidates = append(candidates, event)
		}
	}
	var lacking []*audit.Event
	for i := range candidates {
		if event := &candidates[i]; !held[event.ID] {
			lacking, held[event.ID] = append(lacking, event), true
		}
	}
	if underOtherName && got.collected > 0 {
		maxAtOnce = 0 // A repair of that folder may have taken this one's events.
	}
	// A later part may repeat an earlier one, so the chain alone gives only bounds.
	if slices.ContainsFunc(files, damagedFile.isBroken) {
		lost = max(maxAtOnce, min(got.collected-len(elsewhere), listed), len(held)) - len(held)
	}
	if lost > 0 {
		lacking = slices.DeleteFunc(lacking, func(event *audit.Event) bool { return readable[event.ID] })
	}
	part := archive.File{Series: s, Part: files[len(files)-1].Part + 1}
	return lost, m.appendTo(ctx, part, lacking)
}

// readFrame visits the events of a frame, from the disk or else from the mirror, as far as it holds events.
func (m *repairer) readFrame(f archive.Frame, got recovered, visit func(event audit.Event, isOnDisk bool)) error {
	content, fault, err := m.folder.LoadFrame(f, nil)
	if err != nil {
		return err
	}
	if fault != nil {
		content = got.frames[f.SHA256]
	}
	lines := reader.Visit(func(event audit.Event, _ []byte) error {
		visit(event, fault == nil)
		return nil
	}).InLines()
	if _, err := scan.Decode(bytes.NewReader(content), bytes.NewReader(content), scan.Visitor{OnLines: lines}); !errors.Is(err, archive.ErrDamaged) {
		return err
	}
	return nil
}

// maxEvents is the most that a file has held at once. An earlier release wrote on in a file that had been cut.
func maxEvents(frames []archive.Frame) (peak int) {
	var current []archive.Frame
	events := 0
	for _, f := range frames {
		for len(current) > 0 && current[len(current)-1].Offset >= f.Offset {
			events, current = events-current[len(current)-1].Events, current[:len(current)-1]
		}
		current, events = append(current, f), events+f.Events
		peak = max(peak, events)
	}
	return peak
}

// heldElsewhere returns the ids in the other series in which an event of this one could lie.
func (m *repairer) heldElsewhere(ctx context.Context, s archive.Series) (ids map[audit.ID]bool, underOtherName bool, err error) {
	ids, related := map[audit.ID]bool{}, archive.Selection{}
	related.Tenants, err = m.foldersOf(s.Tenant)
	if err != nil {
		return nil, false, err
	}
	if !s.Undated {
		related.From, related.To = s.Day, s.Day.Add(archive.OneDay)
	}
	for file, err := range m.reader.AllFiles(related) {
		if err != nil {
			return nil, false, err
		}
		if file.Kind != archive.DataFile || file.Undated != s.Undated || file.Series == s || m.faults[file.Name()] != "" {
			continue
		}
		found, err := m.index.idsIn(ctx, file)
		if err != nil {
			return nil, false, err
		}
		for _, id := range found {
			ids[id], underOtherName = true, underOtherName || file.Tenant != s.Tenant
		}
	}
	return ids, underOtherName, nil
}

func (w *Writer) appendTo(ctx context.Context, file archive.File, events []*audit.Event) error {
	const eventsPerFrame = 20_000
	var offset int64
	for batch := range slices.Chunk(events, eventsPerFrame) {
		data, err := compress(ctx, []frameInput{{file, offset, batch}})
		if err != nil {
			return err
		}
		w.index, offset = newIDIndex(w), data[0].End()
		if err := w.appendFrames(ctx, data); err != nil {
			return err
		}
	}
	return nil
}
