package archive

import (
	"context"
	"errors"
	"io/fs"
	"path"
	"time"

	"go.uber.org/zap"
)

// Tend starts the archive if there is none, finishes what a crash left, and
// removes the days before keptFrom's day in UTC, unless that is zero.
func (w *Writer) Tend(ctx context.Context, keptFrom time.Time) error {
	keptFrom = keptFrom.UTC().Truncate(day)
	return w.change(ctx, func() error {
		if keptFrom.IsZero() {
			return nil
		}
		for _, err := range w.files(Selection{To: keptFrom}) {
			if err != nil {
				return err
			}
			if err := w.record(&entry{Op: opExpire, Before: keptFrom.Format(time.DateOnly)}); err != nil {
				return err
			}
			return w.finish(false)
		}
		return nil
	})
}

func (w *Writer) removeBefore(keptFrom time.Time) error {
	w.index = newIndex(w.folder, w.log)
	old, removed := Selection{To: keptFrom}, 0
	for file, err := range w.files(old) {
		if err == nil {
			err = w.disk.Remove(w.path(file.Name()))
		}
		if err != nil {
			return err
		}
		removed++
	}
	// A killed writer may have removed files and not synced their folders.
	months, err := w.months(old)
	if err != nil {
		return err
	}
	for month, tenants := range months {
		for _, tenant := range tenants {
			if err := w.syncAndPrune(series{Tenant: tenant, Day: month}.folder()); err != nil {
				return err
			}
		}
	}
	w.log.Info("retention removed the archive's old days", zap.String("before", keptFrom.Format(time.DateOnly)), zap.Int("files", removed))
	return nil
}

// syncAndPrune makes a month's removals durable, and removes folders left empty.
func (w *Writer) syncAndPrune(month string) error {
	if err := w.disk.SyncDir(w.path(month)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for name := month; name != "."; name = path.Dir(name) {
		if entries, err := w.disk.ReadDir(w.path(name)); err != nil || len(entries) > 0 {
			break
		}
		_ = w.disk.Remove(w.path(name)) // An empty folder does no harm.
	}
	return nil
}
