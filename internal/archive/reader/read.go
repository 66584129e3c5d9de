package reader

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
)

// Read visits a day's events in the order of their collection, each once, and
// none whose bytes fail their hash. It returns the first fault of each file.
// Several days may be read at once.
func (p *Plan) Read(ctx context.Context, d Day, visit Visit) ([]archive.Fault, error) {
	return p.ReadLines(ctx, d, d.Parser(visit))
}

// ReadLines is Read for whole lines, many at a time, of which the caller may
// drop some before it gives the rest to the day's Parser.
func (p *Plan) ReadLines(ctx context.Context, d Day, use func(lines []byte) error) ([]archive.Fault, error) {
	return p.readFrames(ctx, d, func(name string, frames io.Reader) error { return p.decodeLines(name, frames, use) })
}

// Check is Read for the faults alone. It decompresses nothing.
func (p *Plan) Check(ctx context.Context, d Day) ([]archive.Fault, error) {
	return p.readFrames(ctx, d, func(string, io.Reader) error { return nil })
}

// Parser returns a function that visits, each once, the events in lines of the day.
// It fails with ErrDamaged at a line that is no event.
func (d Day) Parser(visit Visit) func(lines []byte) error {
	if len(d.files) > 1 {
		visit = onceEach(visit)
	}
	return visit.inLines()
}

// onceEach is for a day that went on in a second file after a damage.
func onceEach(visit Visit) Visit {
	seen := map[audit.ID]bool{}
	return func(event audit.Event, line []byte) error {
		if seen[event.ID] {
			return nil
		}
		seen[event.ID] = true
		return visit(event, line)
	}
}

// readFrames is Read for compressed bytes.
func (p *Plan) readFrames(ctx context.Context, d Day, use func(name string, frames io.Reader) error) (faults []archive.Fault, err error) {
	for _, state := range d.files {
		fault, err := p.readSpans(ctx, state.File, state.Spans, use)
		if err != nil {
			return faults, err
		}
		if fault == nil {
			fault = state.Fault
		}
		if fault != nil {
			faults = append(faults, *fault)
		}
	}
	return faults, nil
}

// readSpans passes on each sound span of a file, and returns the first fault.
func (p *Plan) readSpans(ctx context.Context, file archive.File, spans []scan.Span, use func(string, io.Reader) error) (first *archive.Fault, err error) {
	if len(spans) == 0 {
		return nil, nil
	}
	name := file.Name()
	checker := p.NewChecker(name)
	defer checker.Close()
	for _, span := range spans {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		content, fault, err := OpenSpan(checker, span)
		if fault != nil {
			fault, err = p.salvage(ctx, file, span, fault, use)
		} else if err == nil {
			err = use(name, content)
			if errors.Is(err, archive.ErrDamaged) {
				fault, err = &archive.Fault{File: name, Kind: archive.Changed, Detail: "it holds something other than events, or changed while it was read"}, nil
			}
		}
		if err != nil {
			return nil, err
		}
		first = cmp.Or(first, fault)
	}
	return first, nil
}

// salvage asks the chain about a span that has failed. Retention may have
// removed it meanwhile, and a sealed file may still have sound frames.
func (p *Plan) salvage(ctx context.Context, file archive.File, failed scan.Span, fault *archive.Fault, use func(string, io.Reader) error) (*archive.Fault, error) {
	if p.ExportInfo != nil {
		return fault, nil
	}
	frames, expired, err := p.framesWithin(ctx, file, failed)
	if err != nil || expired {
		return nil, err
	}
	if failed.FromSeal {
		if exact, err := p.readSpans(ctx, file, frames, use); exact != nil || err != nil {
			return exact, err
		}
	}
	return fault, nil
}

func (p *Plan) framesWithin(ctx context.Context, file archive.File, s scan.Span) (frames []scan.Span, expired bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	manifest, _, err := p.OpenManifest()
	if err != nil {
		return nil, false, err
	}
	defer manifest.Close()
	if p.frameIndex == nil {
		p.frameIndex = p.IndexManifest(nil, func(f archive.File) bool { return f.Kind == archive.DataFile && p.selection.HasFile(f) })
		p.frameIndex.OnCommit, p.frameIndex.Chain.LastSignatureOnly = KeepSpan, true
	}
	index := p.frameIndex
	index.Chain.Manifest = manifest
	if err := index.CatchUp(ctx); err != nil || len(index.Faults) > 0 {
		return nil, false, err
	}
	if state := index.Files[file.Name()]; state != nil {
		frames = slices.DeleteFunc(slices.Clone(state.Spans), func(f scan.Span) bool { return f != s && (!s.FromSeal || f.End() > s.Length) })
	}
	return frames, len(frames) == 0 && file.KeptDay().Before(index.KeptFrom), nil
}

// KeepSpan is an OnCommit that keeps each frame to be read later, unless an invalid entry lists it.
func KeepSpan(state *scan.FileState, f archive.Frame, invalid bool) error {
	if !invalid {
		state.Spans = append(state.Spans, scan.SpanOf(f))
	}
	return nil
}
