package archive

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/poller"
)

// Repaired is what a repair did, and what it left.
type Repaired struct {
	writer.Repaired
	// BackupDir is the folder that has the files as they were, or is empty.
	BackupDir string `json:"set_aside,omitempty"`
	// Uploaded counts the objects that the mirror had lost, and has again.
	Uploaded int `json:"uploaded,omitempty"`
}

// Repair fixes the faults that verification finds, seals the repaired days again, and
// uploads what the mirror lacks. The next Refill compares the result with what was collected.
func (m *Manager) Repair(ctx context.Context, retryFor time.Duration, trust scan.Trust, onProgress progress.Func) (done Repaired, err error) {
	if err := m.repairing.acquire(ctx); err != nil {
		return done, err
	}
	defer m.repairing.release()
	sources := writer.Sources{
		BackupDir: m.newBackupDir(),
		Collected: func(folder string, date time.Time) (total int, err error) {
			found, err := m.ownerOf(folder)
			if found.poller == nil {
				return 0, err
			}
			counts, err := m.group.store.Collected(found.poller.Tenant.API.TenantID, date, date.Add(day))
			for _, count := range counts {
				total += count
			}
			return total, err
		},
		Fetch: func(ctx context.Context, folder string, from, to time.Time) ([]audit.Event, error) {
			return m.fetch(ctx, folder, poller.Range{From: from, To: to}, retryFor)
		},
	}
	if m.Mirror != nil {
		sources.Mirror = m.Mirror.Source()
	}
	err = m.change(ctx, func(w *writer.Writer) (err error) {
		done.Repaired, err = w.Repair(ctx, sources, trust, onProgress)
		return err
	})
	if _, statErr := os.Stat(sources.BackupDir); statErr == nil {
		done.BackupDir = sources.BackupDir
	}
	// A wrong --public-key or --head says nothing about the archive, so the state does not keep it.
	isDistrust := func(f archive.Fault) bool { return f.Kind == archive.Untrusted || f.Kind == archive.RolledBack }
	if err != nil || slices.ContainsFunc(done.Faults, isDistrust) {
		return done, err
	}
	done.Faults = slices.Insert(done.Faults, 0, m.foreignEntries()...)
	err = m.saveVerification(done.Faults, done.AllRepairs, done.Exceptions, nil)
	if err != nil || slices.ContainsFunc(done.Faults, func(f archive.Fault) bool { return f.File == archive.ManifestName }) {
		return done, err
	}
	if err := m.SealAgain(ctx); err != nil || m.Mirror == nil {
		return done, err
	}
	done.Uploaded, err = m.repairMirror(ctx, retryFor)
	if err != nil {
		done.Problems = append(done.Problems, err.Error())
	}
	known, _, _, err := m.load()
	for _, c := range m.auditConditions(known.MirrorAudit).Errors() {
		done.Problems = append(done.Problems, c.Text())
	}
	return done, cmp.Or(context.Cause(ctx), err)
}

// SetAsideFolder lies in the state's folder. It has a folder for each repair, with the archive's files as they were.
const SetAsideFolder = "set-aside"

// newBackupDir names a folder for the files that are about to be changed.
func (m *Manager) newBackupDir() string {
	return filepath.Join(m.group.stateDir, SetAsideFolder, backupPrefix(m.Queue())+time.Now().UTC().Format(backupTime))
}

const backupTime = "20060102T150405.000Z"

func backupPrefix(queue string) string { return strings.ReplaceAll(queue, "/", ".") + "-" }

// IsBackupDirOf reports whether a folder in set-aside holds files of the archive with that queue.
func IsBackupDirOf(dir, queue string) bool {
	rest, found := strings.CutPrefix(filepath.Base(dir), backupPrefix(queue))
	_, err := time.Parse(backupTime, rest)
	return found && err == nil
}

// fetch asks the API for a range again, and returns only the events that were collected
// before. A new record must not be mistaken for a lost one: a poll will give it to every sink.
func (m *Manager) fetch(ctx context.Context, folder string, r poller.Range, retryFor time.Duration) ([]audit.Event, error) {
	found, err := m.ownerOf(folder)
	p := found.poller
	if err != nil {
		return nil, err
	} else if p == nil {
		return nil, fmt.Errorf("the sink takes no tenant %s, so %w; put that tenant back into the config", folder, writer.ErrNoAPI)
	}
	if soon := time.Now().UTC().Truncate(time.Second).Add(time.Second); r.To.After(soon) && r.From.Before(soon) {
		r.To = soon
	}
	events, err := p.Events(ctx, r, retryFor)
	if err != nil {
		return nil, err
	}
	counts, err := m.group.store.Collected(p.Tenant.API.TenantID, r.From, r.To)
	known := events[:0]
	for _, event := range events {
		event.Tenant = found.name
		if len(counts) > 0 && event.Filed.IsZero() {
			record, err := p.Tenant.API.Identity().Scanner(event.Record).Record()
			key := checkpoint.KeyOf(&record)
			if err != nil || counts[key] <= 0 {
				continue
			}
			counts[key]--
		}
		known = append(known, event)
	}
	return known, err
}
