package writer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// Authority returns a checked token for a list, and the time in that token.
type Authority = func(ctx context.Context, list []byte) (token []byte, at time.Time, err error)

// Stamp stamps the seals, with one request for each 10,000 hashes. It holds no lock
// while it waits for the authority. The anchor is as for FindUnstamped.
func (w *Writer) Stamp(ctx context.Context, after archive.Anchor, authority Authority) (stamped int, err error) {
	// A handover that is due must come first, since it decides which seals may still be stamped.
	if err := w.change(ctx, func() error { return nil }); err != nil {
		return 0, err
	}
	found, err := w.FindUnstamped(ctx, after)
	if err == nil && len(found.handovers) > 0 {
		found.seals, err = w.replaceRetiredSeals(ctx, found)
	}
	if err != nil {
		return 0, err
	}
	for seals := range slices.Chunk(found.seals, archive.MaxStampHashes-1) {
		if err := w.stampOnce(ctx, seals, authority); err != nil {
			return stamped, err
		}
		stamped += len(seals)
	}
	return stamped, nil
}

func (w *Writer) stampOnce(ctx context.Context, seals []unstampedSeal, authority Authority) error {
	hashes, head := make([]string, len(seals)), w.last
	for i, seal := range seals {
		hashes[i] = seal.hash
	}
	list := archive.StampList(head.Hash, hashes)
	token, at, err := authority(ctx, list)
	if err != nil {
		return err
	}
	listFile, tokenFile := archive.StampFilesOf(seals[len(seals)-1].Day, head.Seq)
	return w.change(ctx, func() error {
		if w.last.Seq+1-head.Seq > archive.MaxHeadAge {
			return errors.New("the archive grew too much while the authority was answering")
		}
		for _, file := range []archive.File{listFile, tokenFile} {
			if _, exists, err := w.folder.SizeOf(file.Name()); err != nil {
				return err
			} else if exists {
				return fmt.Errorf("%s is in the way; see `auditshipper repair`", w.folder.Path(file.Name()))
			}
		}
		// The entry is not dated before its token, so that no later handover is either.
		return w.writeInOneEntry(ctx, &archive.Entry{Op: archive.OpStamp, Time: at}, []addition{newAddition(listFile, 0, list), newAddition(tokenFile, 0, token)})
	})
}

// replaceRetiredSeals signs anew each seal whose key was retired before the seal had a
// stamp. A stamp from after the handover would make that seal a fault, as it does a forged one.
func (w *Writer) replaceRetiredSeals(ctx context.Context, found Unstamped) (seals []unstampedSeal, err error) {
	var earlier []unstampedSeal
	for _, seal := range found.seals {
		if seal.handovers < len(found.handovers) {
			earlier = append(earlier, seal)
		} else {
			seals = append(seals, seal)
		}
	}
	if len(earlier) == 0 {
		return seals, nil
	}
	manifest, _, err := w.folder.OpenManifest()
	if err != nil {
		return nil, err
	}
	defer manifest.Close()
	needed, dates := months{}, map[time.Time]bool{}
	for _, seal := range earlier {
		needed.add(seal.Day)
		dates[seal.Day] = true
	}
	// A renamed tenant's seal lists files in other folders.
	m := &sealer{Writer: w, days: w.newIndex(manifest, needed, func(f archive.File) bool { return dates[f.Day] && f.Tenant != "" && !f.IsMisdated() })}
	if err := m.catchUp(ctx); err != nil {
		return nil, err
	}
	for batch := range slices.Chunk(earlier, sealsPerEntry) {
		err := m.changeDays(ctx, func() (additions []addition, err error) {
			for _, old := range batch {
				seal, file := m.days.SealOf(old.TenantDay), m.days.Find(archive.SealFileOf(old.Tenant, old.Day))
				if seal == nil || !m.isUndamaged(file) {
					continue // It waits for a repair, or for its day to settle again.
				}
				if found.handovers.From(seal.Key) != nil {
					copied := *seal
					copied.Key = m.publicKey()
					line, err := copied.Sign(m.key)
					if err != nil {
						return nil, err
					}
					additions, old.hash = append(additions, newAddition(file.File, file.Size, line)), archive.HexSum(line)
				}
				seals = append(seals, old)
			}
			return additions, nil
		})
		if err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(seals, func(a, b unstampedSeal) int { return a.Day.Compare(b.Day) })
	return seals, nil
}

func (w *Writer) isUndamaged(file *scan.FileState) bool {
	fault, err := w.damageOf(file)
	return fault == nil && err == nil
}
