package writer

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// Unstamped is the seals that count and have no stamp.
type Unstamped struct {
	// Through is how far the chain was read.
	Through archive.Anchor
	// seals is in order of day.
	seals []unstampedSeal
	// handovers are those that came after one of the seals.
	handovers scan.Handovers
}

type unstampedSeal struct {
	archive.TenantDay
	hash    string
	written time.Time
	// handovers counts those that came before it.
	handovers int
}

// Len counts the seals.
func (u Unstamped) Len() int { return len(u.seals) }

// Since is when the oldest was written, or zero.
func (u Unstamped) Since() time.Time {
	if len(u.seals) == 0 {
		return time.Time{}
	}
	return slices.MinFunc(u.seals, func(a, b unstampedSeal) int { return a.written.Compare(b.written) }).written
}

var errStampLost = errors.New("a repair has taken out a stamp")

// FindUnstamped needs a place in the chain up to which every seal has a stamp, or the zero anchor. It changes nothing.
func (w *Writer) FindUnstamped(ctx context.Context, after archive.Anchor) (Unstamped, error) {
	manifest, _, err := w.folder.OpenManifest()
	if err != nil {
		return Unstamped{}, err
	}
	defer manifest.Close()
	found, err := w.unstampedAfter(ctx, manifest, after)
	if errors.Is(err, archive.ErrHeld) || errors.Is(err, errStampLost) {
		return w.unstampedAfter(ctx, manifest, archive.Anchor{})
	}
	return found, err
}

// unstampedAfter goes on past a damaged line, since a stamp vouches for nothing.
func (w *Writer) unstampedAfter(ctx context.Context, manifest io.ReaderAt, after archive.Anchor) (Unstamped, error) {
	chain, err := w.chainAfter(manifest, after)
	if err != nil {
		return Unstamped{}, err
	}
	search := stampSearch{Unstamped: Unstamped{Through: after}, days: map[archive.TenantDay]unstampedSeal{}, stamps: map[archive.File][]archive.Frame{}}
	search.Through.ID = scan.ReadHeader(manifest).ID
	chain.OnFrame = search.takeFrame
	chain.OnEntry = func(e *archive.Entry, _ []byte) error {
		search.Through.Size, search.Through.Seq, search.Through.Head = chain.Offset, e.Seq, e.Hash
		if lostStamp := search.takeEntry(e); lostStamp && after.Seq > 0 {
			return errStampLost
		}
		return nil
	}
	if err := chain.ReadToEnd(ctx); err != nil {
		return Unstamped{}, err
	}
	if search.Through.Seq == 0 {
		return Unstamped{}, nil
	}
	return search.result(w.folder.Folder)
}

// stampSearch follows the chain.
type stampSearch struct {
	Unstamped
	// days has each sealed day's last seal.
	days map[archive.TenantDay]unstampedSeal
	// stamps has the two frames of each stamp, by its list.
	stamps map[archive.File][]archive.Frame
}

func (s *stampSearch) takeFrame(f archive.Frame, listedBy *archive.Entry) error {
	switch day := f.Target.TenantDay(); {
	case f.Target.Kind == archive.StampListFile:
		s.stamps[f.Target] = listedBy.Frames
	case f.Target.Kind == archive.SealFile && listedBy.Op == archive.OpSeal:
		s.days[day] = unstampedSeal{day, f.SHA256, listedBy.Time, len(s.handovers)}
	case f.Target.Kind == archive.SealFile:
		delete(s.days, day) // It is unsealed.
	}
	return nil
}

func (s *stampSearch) takeEntry(e *archive.Entry) (lostStamp bool) {
	if e.IsHandover() {
		s.handovers = append(s.handovers, scan.Handover{Old: e.EndorsedBy, New: e.Key})
	}
	if e.Op == archive.OpExpire || e.Op == archive.OpRepair {
		maps.DeleteFunc(s.days, func(day archive.TenantDay, _ unstampedSeal) bool {
			return e.Removes(archive.SealFileOf(day.Tenant, day.Day))
		})
		maps.DeleteFunc(s.stamps, func(list archive.File, frames []archive.Frame) bool {
			return e.Removes(list) || e.Removes(frames[1].Target)
		})
	}
	return slices.ContainsFunc(e.Repairs, func(r archive.Repair) bool { return r.Retired && strings.HasPrefix(r.File, archive.StampFolder+"/") })
}

// result leaves out the seals that a stamp lists.
func (s *stampSearch) result(folder scan.Folder) (Unstamped, error) {
	byHash := make(map[string]unstampedSeal, len(s.days))
	for _, seal := range s.days {
		byHash[seal.hash] = seal
	}
	for _, frames := range s.stamps {
		content, fault, err := folder.LoadFrame(frames[0], nil)
		if err != nil {
			return Unstamped{}, err
		}
		if _, hashes, _ := archive.ParseStampList(content); fault == nil { // The seals of a damaged list are stamped again.
			for _, hash := range hashes {
				delete(byHash, hash)
			}
		}
	}
	s.seals = slices.SortedFunc(maps.Values(byHash), func(a, b unstampedSeal) int { return cmp.Or(a.Day.Compare(b.Day), strings.Compare(a.Tenant, b.Tenant)) })
	return s.Unstamped, nil
}
