package mirror

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/progress"
)

const (
	fileMode, folderMode = 0o640, 0o750
	// draftName is the manifest's until the end, so that half a restore is no archive.
	draftName = archive.ManifestName + ".restoring"
	// UnchainedFolder gets the events that lie beyond a break in the chain.
	UnchainedFolder = "unchained"
)

// restorer reads the pieces' lines, and then the data that those still vouch for.
type restorer struct {
	bucket     *bucket.Bucket
	dir        string
	onProgress progress.Func
	// keep is set where the folder is more than a scratch copy.
	keep bool
	// head is the last entry to restore, or empty for all. Once it is reached, the rest is not read.
	head    string
	reached bool

	manifest *os.File
	pieces   []span
	removals *removals
	// broken is set once a piece's lines are lacking. The archive ends before them.
	broken bool
	// listed is the last entry of the pieces that were listed, also past a break.
	listed int64
	events int
	report Report
}

// Restore makes the archive again, durably, in a folder that is new or empty: as
// it was at a head, unless that is empty. After an error the folder is as it was.
func Restore(ctx context.Context, b *bucket.Bucket, dir, head string, onProgress progress.Func) (Report, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return Report{}, err
	}
	before, err := os.ReadDir(dir)
	isNew := errors.Is(err, fs.ErrNotExist)
	if err != nil && !isNew {
		return Report{}, fmt.Errorf("%w; name a new or empty folder", err)
	}
	if i := slices.IndexFunc(before, func(e fs.DirEntry) bool { return !isSystemFile(e.Name()) }); i >= 0 {
		return Report{}, fmt.Errorf("%s is not empty: it holds %s; name a new or empty folder", dir, before[i].Name())
	}
	if err := durable.MkdirAll(dir, folderMode); err != nil {
		return Report{}, durable.ExplainWrite(dir, err)
	}
	r := &restorer{bucket: b, dir: dir, onProgress: onProgress, keep: true, head: head}
	r.manifest, err = r.create(draftName, os.O_EXCL)
	if err != nil {
		return Report{}, err // Another restore may have the folder, so nothing is removed.
	}
	err = r.run(ctx)
	if err != nil {
		made, _ := os.ReadDir(dir) // What is left is named by the next attempt.
		for _, entry := range made {
			if !isSystemFile(entry.Name()) {
				_ = os.RemoveAll(filepath.Join(dir, entry.Name()))
			}
		}
		if isNew {
			_ = os.Remove(dir)
		}
	}
	if durable.IsNoRoom(err) {
		err = fmt.Errorf("%w. Make room for the whole archive, or name a folder on another disk, and restore again", err)
	}
	return r.report, err
}

func isSystemFile(name string) bool { return name == "lost+found" || archive.IsSystemFile(name) }

// inspect makes a scratch copy of the archive, which lasts while look runs.
func inspect(ctx context.Context, b *bucket.Bucket, onProgress progress.Func, look func(dir string, report Report) error) error {
	dir, err := os.MkdirTemp("", "auditshipper-mirror-")
	if err != nil {
		return fmt.Errorf("%w; set TMPDIR to a folder with room for the archive", err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	r := &restorer{bucket: b, dir: dir, onProgress: onProgress}
	r.manifest, err = r.create(draftName, os.O_EXCL)
	if err == nil {
		err = r.run(ctx)
	}
	if _, onDisk := errors.AsType[*fs.PathError](err); onDisk {
		return fmt.Errorf("%w; set TMPDIR to a folder with room for the archive", err)
	} else if err != nil {
		return err
	}
	return look(dir, r.report)
}

func (r *restorer) run(ctx context.Context) error {
	r.removals, r.report = newRemovals(), Report{URL: r.bucket.URL(), Unfinished: []string{}, Leftovers: []string{}, Whole: true}
	err := r.readLines(ctx)
	if err == nil && r.head != "" && !r.reached {
		err = fmt.Errorf("the chain in %s does not reach the head %s; see `auditshipper verify %[1]s`", r.bucket.URL(), r.head)
	}
	if err == nil {
		err = r.readData(ctx)
	}
	err = errors.Join(err, r.manifest.Close())
	if err != nil {
		return err
	}
	if len(r.pieces) == 0 && len(r.report.Faults) == 0 {
		return fmt.Errorf("%s holds no mirror: it has nothing under %s. Name the URL that is the archive's mirror.url", r.bucket.URL(), manifestFolder)
	}
	if locks := &r.report.Locks; locks.Locked == 0 {
		lock, _ := r.bucket.DefaultLock(ctx) // The report says that the locks may be hidden.
		locks.ContainerPolicy = lock == bucket.DefaultLock{Exists: true}
	}
	r.report.Pieces = len(r.pieces)
	return r.publish()
}

// create takes only names that the archive's reader has checked, or our own.
func (r *restorer) create(name string, flag int) (*os.File, error) {
	path := filepath.Join(r.dir, filepath.FromSlash(name))
	if err := os.MkdirAll(filepath.Dir(path), folderMode); err != nil {
		return nil, err
	}
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE|flag, fileMode)
}

func (r *restorer) write(name string, offset int64, content []byte) error {
	file, err := r.create(name, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(content, offset)
	return errors.Join(err, file.Close())
}

// publish gives the manifest its name, once everything that it lists is durable.
func (r *restorer) publish() error {
	draft, final := filepath.Join(r.dir, draftName), filepath.Join(r.dir, archive.ManifestName)
	if !r.keep {
		return os.Rename(draft, final)
	}
	entries, err := os.ReadDir(r.dir)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if isSystemFile(entry.Name()) {
			continue
		}
		if err := durable.SyncTree(durable.OS{}, filepath.Join(r.dir, entry.Name())); err != nil {
			return err
		}
	}
	if err := durable.SyncDir(r.dir); err != nil {
		return err
	}
	_, err = durable.Publish(durable.OS{}, draft, final)
	return err
}
