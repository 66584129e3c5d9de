package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"
)

// Anchor is a place in one archive's chain, by which that archive is known again.
// The zero Anchor lies before the first entry of every archive.
type Anchor struct {
	ID string `json:"id"`
	// Size is the manifest's length up to the end of the entry.
	Size int64  `json:"size"`
	Seq  int64  `json:"seq"`
	Head string `json:"head"`
}

// ErrHeld marks a folder that is not the archive that was expected, or a change
// that would spoil it. Writing waits for that to be put right, or for consent.
var ErrHeld = errors.New("held")

func held(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrHeld, fmt.Sprintf(format, args...))
}

// find returns the manifest's ending at the anchor, or fails with ErrHeld.
func (f folder) find(manifest io.ReaderAt, known Anchor) (ending, error) {
	if known == (Anchor{}) {
		return ending{}, nil
	}
	end, err := f.readEnding(manifest, known.Size)
	if err == nil && end.last != nil && end.last.hash == known.Head && end.size == known.Size {
		return end, nil
	}
	if _, diskFailed := errors.AsType[*os.PathError](err); diskFailed {
		return ending{}, unreadable(err)
	}
	if id := beginningOf(manifest).ID; id != known.ID && id != "" {
		return ending{}, held("%s holds another archive, whose id is %s and not %s", f.dir, id, known.ID)
	}
	return ending{}, held("%s lacks its entry %d, %s, so it is an older copy, or was rolled back or changed", f.path(ManifestName), known.Seq, known.Head)
}

// Change is one finished step of the chain.
type Change struct {
	// Lines is its part of the manifest, byte for byte.
	Lines []byte
	End   Anchor
	Time  time.Time
	// Frames is what it adds to files.
	Frames []Frame
	// It removes the Retired files, and those whose KeptDay is before ExpiredBefore.
	Retired       []string
	ExpiredBefore time.Time
	// Lost names files that stay damaged, since a repair could not make up for them.
	Lost []string
}

// Follow visits the finished changes after an anchor, whose hashes and links it
// has checked. It fails with ErrHeld if the chain does not hold the anchor.
func Follow(ctx context.Context, manifest io.ReaderAt, after Anchor, visit func(Change) error) error {
	return folder{dir: "the archive"}.followChanges(ctx, manifest, after, visit)
}

// Follow is the function of that name, for changes that no power cut can take back.
func (r *Reader) Follow(ctx context.Context, after Anchor, visit func(Change) error) error {
	manifest, size, err := r.openManifest(os.O_RDONLY)
	if err != nil {
		return err
	}
	defer manifest.Close()
	if size > after.Size {
		if err := manifest.Sync(); err != nil {
			return err
		}
	}
	return r.followChanges(ctx, io.NewSectionReader(manifest, 0, size), after, visit)
}

func (f folder) followChanges(ctx context.Context, manifest io.ReaderAt, after Anchor, visit func(Change) error) error {
	start, err := f.find(manifest, after)
	if err != nil {
		return err
	}
	var change Change
	var fault error
	c := &chain{file: manifest, keyUnknown: start.last != nil}
	if start.last != nil {
		c.resumeAfter(start)
	}
	c.onFault = func(detail string) {
		if fault == nil {
			fault = f.Explain(Fault{ManifestName, Edited, detail})
		}
	}
	c.onFrame = func(frame Frame, _ bool) error {
		change.Frames = append(change.Frames, frame)
		return nil
	}
	c.onEntry = func(e *entry, line []byte) error {
		if e.Op == opCreate {
			after.ID = e.ID
		}
		change.Lines, change.End, change.Time = append(append(change.Lines, line...), '\n'), Anchor{after.ID, c.offset, e.Seq, e.hash}, e.Time
		if e.Op == opExpire {
			change.ExpiredBefore = e.before
		}
		for _, r := range e.Repairs {
			if r.Retired {
				change.Retired = append(change.Retired, r.File)
			} else if r.Lost > 0 {
				change.Lost = append(change.Lost, r.File)
			}
		}
		return nil
	}
	_, err = scanLines(manifest, &c.offset, func(line []byte) error {
		if err := errors.Join(context.Cause(ctx), c.take(line), fault); err != nil || c.open != nil {
			return err
		}
		defer func() { change = Change{} }()
		return visit(change)
	})
	return err
}
