package writer

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/platform/durable"
)

// Maintain starts the archive if there is none, finishes what a crash left, and
// removes the days before keptFrom's day in UTC, unless that is zero.
func (w *Writer) Maintain(ctx context.Context, keptFrom time.Time) error {
	return w.maintain(ctx, keptFrom, nil)
}

// MaintainMirrored is Maintain, but removes no day that has gained a frame after the anchor.
func (w *Writer) MaintainMirrored(ctx context.Context, keptFrom time.Time, mirrored archive.Anchor) error {
	return w.maintain(ctx, keptFrom, &mirrored)
}

var errNothingMirrored = errors.New("nothing that is old enough is mirrored")

func (w *Writer) maintain(ctx context.Context, keptFrom time.Time, mirrored *archive.Anchor) error {
	keptFrom = archive.DayOf(keptFrom)
	// An archive that needs nothing costs no lock and no sync.
	if last, size, err := w.inspect(); err == nil && last != nil && size == w.Anchor().Size && !last.Announces() && last.SignedBy(w.publicKey()) {
		if oldest, err := w.oldestBefore(keptFrom); err != nil || oldest == nil {
			return err
		}
	}
	err := w.change(ctx, func() error {
		before, err := w.expirable(ctx, keptFrom, mirrored)
		if err != nil || before.IsZero() {
			return err
		}
		return w.expire(before)
	})
	if !durable.IsNoRoom(err) {
		return err
	}
	return w.locked(ctx, func(size int64) error { return w.expireOnFullDisk(ctx, size, keptFrom, mirrored) })
}

// expirable returns the day before which files may be removed, or zero if that would remove none.
func (w *Writer) expirable(ctx context.Context, keptFrom time.Time, mirrored *archive.Anchor) (time.Time, error) {
	keptFrom, err := w.sparingOthers(keptFrom)
	if err != nil {
		return time.Time{}, err
	}
	oldest, err := w.oldestBefore(keptFrom)
	if err != nil || oldest == nil {
		return time.Time{}, err
	}
	if mirrored == nil {
		return keptFrom, nil
	}
	err = w.reader.FollowManifest(ctx, w.manifest, *mirrored, func(c reader.Change) error {
		for _, f := range c.Frames {
			if f.Target.KeptDay().Before(keptFrom) {
				keptFrom = f.Target.KeptDay()
			}
		}
		if !oldest.Before(keptFrom) {
			return errNothingMirrored
		}
		return nil
	})
	if errors.Is(err, errNothingMirrored) {
		return time.Time{}, nil
	}
	return keptFrom, err
}

func (w *Writer) expire(before time.Time) error {
	if err := w.record(&archive.Entry{Op: archive.OpExpire, Before: before.Format(time.DateOnly)}); err != nil {
		return err
	}
	return w.finish(false)
}

// expireOnFullDisk first empties the files that are about to expire, since even the entry
// that announces that needs room. They keep their names, so after a crash the next pass
// still finds them and records their expiry.
func (w *Writer) expireOnFullDisk(ctx context.Context, size int64, keptFrom time.Time, mirrored *archive.Anchor) error {
	end, err := w.reader.ReadManifestEnd(w.manifest, size)
	if err == nil {
		err = w.mayContinueAfter(ctx, w.manifest, end)
	}
	if err != nil {
		return err
	}
	before, err := w.expirable(ctx, keptFrom, mirrored)
	if err != nil {
		return err
	}
	files, err := w.expiring(before)
	if err != nil {
		return err
	}
	for _, file := range files {
		opened, _, err := w.folder.OpenFile(file.Name(), os.O_WRONLY)
		if err == nil {
			err = errors.Join(opened.Truncate(0), opened.Sync(), opened.Close())
		}
		if err != nil && !disk.IsAbsent(err) {
			return err
		}
	}
	if err := w.resume(ctx, size); err != nil || before.IsZero() {
		return err
	}
	return w.expire(before)
}

// sparingOthers moves keptFrom back to the oldest day of any folder that may not
// expire, since an expiry removes a day from every folder.
func (w *Writer) sparingOthers(keptFrom time.Time) (time.Time, error) {
	files, err := w.expiring(keptFrom)
	if err != nil || w.Tenants == nil {
		return keptFrom, err
	}
	mayExpire := map[string]bool{"": true} // The month indexes and the stamps belong to no tenant.
	for _, file := range files {
		if _, asked := mayExpire[file.Tenant]; !asked {
			mayExpire[file.Tenant], err = w.Tenants.MayExpire(file.Tenant)
			if err != nil {
				return keptFrom, err
			}
		}
		if !mayExpire[file.Tenant] && file.KeptDay().Before(keptFrom) {
			keptFrom = file.KeptDay()
		}
	}
	return keptFrom, nil
}

// oldestBefore returns the first day that an expiry would remove, or nil.
func (w *Writer) oldestBefore(keptFrom time.Time) (oldest *time.Time, err error) {
	files, err := w.expiring(keptFrom)
	for _, file := range files {
		if kept := file.KeptDay(); file.Kind != archive.MonthIndexFile && (oldest == nil || kept.Before(*oldest)) {
			if _, exists, _ := w.folder.SizeOf(file.Name()); exists {
				oldest = &kept
			}
		}
	}
	return oldest, err
}

// expiring lists the files that an expiry removes, month indexes last. Some misdated files may be gone already.
func (w *Writer) expiring(keptFrom time.Time) (files []archive.File, err error) {
	if keptFrom.IsZero() {
		return nil, nil
	}
	for file, err := range w.reader.AllFiles(archive.Selection{To: keptFrom}) {
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	stamps, err := w.reader.StampFiles(archive.Selection{To: keptFrom})
	if err != nil {
		return nil, err
	}
	files = append(files, stamps...)
	monthIndexes, err := w.reader.FilesIn(archive.MonthIndexFolder)
	for _, monthIndex := range monthIndexes {
		// The month indexes spare it a look into every later folder for misdated files.
		err := w.eachLineOf(monthIndex, func(line string) bool {
			if file, named := archive.ParseName(line); named && file.IsMisdated() && !file.Day.Before(keptFrom) {
				files = append(files, file)
			}
			return true
		})
		if err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(append(files, monthIndexes...), func(file archive.File) bool { return !file.KeptDay().Before(keptFrom) }), err
}

func (w *Writer) removeBefore(keptFrom time.Time) error {
	w.index = newIDIndex(w)
	files, err := w.expiring(keptFrom)
	if err != nil {
		return err
	}
	// A killed writer may have removed files and not synced their folders.
	months, err := w.reader.Months(archive.Selection{To: keptFrom})
	if err != nil {
		return err
	}
	stampMonths, err := w.reader.MonthsIn(archive.StampFolder, archive.Selection{To: keptFrom})
	if err != nil {
		return err
	}
	folders, removed := []string{archive.MonthIndexFolder}, 0
	for _, month := range stampMonths {
		folders = append(folders, archive.StampFolderOf(month))
	}
	for month, tenants := range months {
		for _, tenant := range tenants {
			folders = append(folders, archive.Series{Tenant: tenant, Day: month}.Folder())
		}
	}
	for _, file := range files {
		if err := w.folder.Disk.Remove(w.folder.Path(file.Name())); err != nil && !disk.IsAbsent(err) {
			return err
		} else if err == nil && file.Kind == archive.DataFile {
			removed++
		}
		folders = append(folders, path.Dir(file.Name()))
	}
	slices.Sort(folders)
	for _, name := range slices.Compact(folders) {
		if err := w.syncAndPrune(name); err != nil {
			return err
		}
	}
	w.log.Info("retention removed the archive's old days", zap.String("before", keptFrom.Format(time.DateOnly)), zap.Int("files", removed))
	return nil
}

// syncAndPrune makes a folder's removals durable, and removes folders left empty.
func (w *Writer) syncAndPrune(dir string) error {
	if err := w.folder.Disk.SyncDir(w.folder.Path(dir)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for name := dir; name != "."; name = path.Dir(name) {
		if entries, err := w.folder.Disk.ReadDir(w.folder.Path(name)); err != nil || len(entries) > 0 {
			break
		}
		_ = w.folder.Disk.Remove(w.folder.Path(name)) // An empty folder does no harm.
	}
	return nil
}
