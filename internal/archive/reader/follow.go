package reader

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/scan"
)

// FindAnchor returns the manifest's end as it was at the anchor, or fails with ErrHeld.
func (r *Reader) FindAnchor(manifest io.ReaderAt, known archive.Anchor) (ManifestEnd, error) {
	if known == (archive.Anchor{}) {
		return ManifestEnd{}, nil
	}
	end, err := r.ReadManifestEnd(manifest, known.Size)
	if err == nil && end.Last != nil && end.Last.Hash == known.Head && end.Size == known.Size {
		return end, nil
	}
	if _, diskFailed := errors.AsType[*fs.PathError](err); diskFailed {
		return ManifestEnd{}, scan.Unreadable(err)
	}
	if id := scan.ReadHeader(manifest).ID; id != known.ID && id != "" {
		return ManifestEnd{}, archive.Heldf("%s holds another archive, whose id is %s and not %s", r.Dir, id, known.ID)
	}
	return ManifestEnd{}, archive.Heldf("%s lacks its entry %d, %s, so it is an older copy, or was rolled back or changed", r.Path(archive.ManifestName), known.Seq, known.Head)
}

// ChainAfter returns a chain that has been read up to the anchor. It knows the key in
// force there only if that is among LikelyKeys. It fails as FindAnchor does.
func (r *Reader) ChainAfter(manifest io.ReaderAt, known archive.Anchor) (*scan.Chain, error) {
	start, err := r.FindAnchor(manifest, known)
	if err != nil {
		return nil, err
	}
	chain := &scan.Chain{Manifest: manifest, NewFastPath: NewFastPath}
	if start.Last != nil {
		chain.ResumeAfter(start.Last, start.Size)
		if i := slices.IndexFunc(r.LikelyKeys, start.Last.SignedBy); i >= 0 {
			chain.SetKey(r.LikelyKeys[i])
		}
	}
	return chain, nil
}

// Change is one finished step of the chain.
type Change struct {
	// Lines is its part of the manifest, byte for byte.
	Lines []byte
	End   archive.Anchor
	Time  time.Time
	// Frames is what it adds to files.
	Frames []archive.Frame
	// It removes the Retired files, and those whose KeptDay is before ExpiredBefore.
	Retired       []string
	ExpiredBefore time.Time
	// Lost names files that stay damaged, since a repair could not make up for them.
	Lost []string
}

// Follow visits the finished changes after an anchor, whose hashes and links it
// has checked. It fails with ErrHeld if the chain does not hold the anchor.
func Follow(ctx context.Context, manifest io.ReaderAt, after archive.Anchor, visit func(Change) error) error {
	return New(scan.Folder{Dir: "the archive"}).FollowManifest(ctx, manifest, after, visit)
}

// Follow is the function of that name for the reader's own manifest. It syncs the
// manifest first, so that no power cut can take back a change that was visited.
func (r *Reader) Follow(ctx context.Context, after archive.Anchor, visit func(Change) error) error {
	manifest, size, err := r.OpenManifest()
	if err != nil {
		return err
	}
	defer manifest.Close()
	if size > after.Size {
		if err := disk.SyncFile(r.Path(archive.ManifestName)); err != nil {
			return err
		}
	}
	return r.FollowManifest(ctx, io.NewSectionReader(manifest, 0, size), after, visit)
}

// FollowManifest is the function Follow, with errors that name the reader's folder.
func (r *Reader) FollowManifest(ctx context.Context, manifest io.ReaderAt, after archive.Anchor, visit func(Change) error) error {
	c, err := r.ChainAfter(manifest, after)
	if err != nil {
		return err
	}
	var change Change
	c.OnFrame = func(frame archive.Frame, _ *archive.Entry) error {
		change.Frames = append(change.Frames, frame)
		return nil
	}
	c.OnEntry = func(e *archive.Entry, line []byte) error {
		if e.Op == archive.OpCreate {
			after.ID = e.ID
		}
		change.Lines = append(append(change.Lines, line...), '\n')
		change.End = archive.Anchor{ID: after.ID, Size: c.Offset, Seq: e.Seq, Head: e.Hash}
		change.Time = e.Time
		if e.Op == archive.OpExpire {
			change.ExpiredBefore = e.KeptFrom
		}
		for _, repair := range e.Repairs {
			if repair.Retired {
				change.Retired = append(change.Retired, repair.File)
			} else if repair.Lost > 0 {
				change.Lost = append(change.Lost, repair.File)
			}
		}
		return nil
	}
	c.AfterLine = func() error {
		if len(c.Faults) > 0 {
			return r.Explain(c.Faults[0])
		}
		if c.Uncommitted != nil {
			return nil
		}
		finished := change
		change = Change{}
		return visit(finished)
	}
	return c.ReadToEnd(ctx)
}

// ReadFrame returns the frame's bytes, reusing buffer. It fails with ErrDamaged
// if they are absent, cut or changed.
func (r *Reader) ReadFrame(f archive.Frame, buffer []byte) ([]byte, error) {
	buffer, fault, err := r.LoadFrame(f, buffer)
	if fault != nil {
		err = r.Explain(*fault)
	}
	return buffer, err
}
