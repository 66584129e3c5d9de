// Package writer changes an archive: it appends events, seals and stamps days, removes
// the days that have expired, and repairs damaged files.
//
// Each change is announced in the manifest, then made, and then committed. The
// next writer finishes or undoes a change that a crash has interrupted.
package writer

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/filelock"
	"auditshipper/internal/platform/retry"
)

// Writer changes an archive. It is for one goroutine, but holds the folder's
// lock only during a change, so several may share an archive.
type Writer struct {
	// Known is a place that the chain must hold, or a change fails with ErrHeld.
	Known archive.Anchor
	// KeepSigned makes a change fail with ErrHeld where it would leave a signed archive unsigned.
	KeepSigned bool
	// Previous, which may be nil, endorses the writer's key if it is still the key in force.
	Previous ed25519.PrivateKey
	// Peers is how many archives share the process's memory.
	Peers int
	// Tenants may be nil. The writer then takes each folder for a tenant of its own, and each event for collected.
	Tenants Tenants
	// OnDamage, which may be nil, hears of each damaged file that a change has met.
	OnDamage func(archive.Fault)

	folder disk.Folder
	reader *reader.Reader
	key    ed25519.PrivateKey
	log    *zap.Logger

	// manifest is open during a change.
	manifest durable.File
	// last is the last entry, and size the manifest's length, as this writer left them.
	last *archive.Entry
	size int64
	id   string
	// index is nil until the archive has been read, and after a failure.
	index *idIndex
	// files is nil until a change needs it, and after a failure.
	files *listedFiles
}

// Tenants is what the collector knows of the tenants in an archive.
type Tenants interface {
	// Folders returns those of all the names that a folder's tenant has had, that folder included.
	Folders(folder string) ([]string, error)
	// MayExpire reports whether retention may remove a folder's days.
	MayExpire(folder string) (bool, error)
	// CountUnknown calls read once, and returns how many of the events that it yields must not be sealed for the tenant.
	CountUnknown(s archive.Statement, read DayReader) (int, error)
}

// DayReader visits a day's events. isOwn is whether the writer's key has signed the event's file.
type DayReader = func(visit func(event audit.Event, isOwn bool)) error

// New touches nothing yet. The key may be nil, and dir must be absolute.
func New(fs durable.FS, dir string, key ed25519.PrivateKey, log *zap.Logger) *Writer {
	folder := disk.Writable(fs, dir)
	return &Writer{folder: folder, reader: reader.New(folder.Folder), key: key, log: log}
}

// Head is the hash of the last entry that this writer has seen, or "".
func (w *Writer) Head() string { return w.Anchor().Head }

// Anchor is the place of the last entry that this writer has seen.
func (w *Writer) Anchor() archive.Anchor {
	if w.last == nil {
		return w.Known
	}
	return archive.Anchor{ID: w.id, Size: w.size, Seq: w.last.Seq, Head: w.last.Hash}
}

// known is the furthest place that the chain is known to have reached.
func (w *Writer) known() archive.Anchor {
	if w.Known.Seq > w.Anchor().Seq {
		return w.Known
	}
	return w.Anchor()
}

func (w *Writer) foldersOf(folder string) ([]string, error) {
	if w.Tenants == nil {
		return []string{folder}, nil
	}
	return w.Tenants.Folders(folder)
}

func (w *Writer) reportDamage(fault archive.Fault) {
	w.log.Warn("a file of the archive is damaged, and is left as it is; see `auditshipper repair`", zap.Error(w.folder.Explain(fault)))
	if w.OnDamage != nil {
		w.OnDamage(fault)
	}
}

// change runs work on a locked archive in which no change is unfinished.
func (w *Writer) change(ctx context.Context, work func() error) error {
	return w.locked(ctx, func(size int64) error {
		if w.index == nil || size != w.size {
			if err := w.resume(ctx, size); err != nil {
				return err
			}
		}
		return work()
	})
}

// locked runs work with the folder's lock and the open manifest, which has that size and holds the known head.
func (w *Writer) locked(ctx context.Context, work func(size int64) error) (err error) {
	defer func() {
		if err != nil {
			w.index, w.files = nil, nil
		}
	}()
	if w.Anchor() == (archive.Anchor{}) {
		err = durable.MkdirAllIn(w.folder.Disk, w.folder.Dir, disk.FolderMode)
	} else {
		err = w.requireManifest()
	}
	if err != nil {
		return err
	}
	lock, err := lockFolder(ctx, w.folder.Dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	flag, err := w.manifestFlag()
	if err != nil {
		return err
	}
	var size int64
	w.manifest, size, err = w.openManifest(flag)
	if err != nil {
		return err
	}
	defer w.manifest.Close()
	if err := w.requireKnownChain(w.manifest, size); err != nil {
		return err
	}
	return work(size)
}

func lockFolder(ctx context.Context, dir string) (*os.File, error) {
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, lockTimeout, fmt.Errorf("another process keeps %s locked; give each instance its own archive", dir))
	defer cancel()
	for {
		err := filelock.Try(lock.Fd())
		if err == nil {
			return lock, nil
		}
		if errors.Is(err, syscall.EWOULDBLOCK) {
			err = retry.Sleep(ctx, 10*time.Millisecond)
		}
		if err != nil {
			return nil, errors.Join(err, lock.Close())
		}
	}
}

func (w *Writer) publicKey() ed25519.PublicKey {
	if w.key == nil {
		return nil
	}
	return w.key.Public().(ed25519.PublicKey)
}

// record adds an entry to the chain, durably.
func (w *Writer) record(e *archive.Entry) error {
	e, line, err := w.next(e)
	if err != nil {
		return err
	}
	return w.write(e, line)
}

// next returns the entry as readers will see it at the chain's end, and its line.
// Its time is now, unless it has a later one.
func (w *Writer) next(e *archive.Entry) (*archive.Entry, []byte, error) {
	e.Seq, e.Time, e.Format = 1, coverage.Latest(e.Time, time.Now()).UTC().Truncate(time.Second), e.FormatAfter(w.last)
	if w.last != nil {
		e.Seq, e.Prev = w.last.Seq+1, w.last.Hash
	}
	line, err := e.Sign(w.key)
	if err != nil {
		return nil, nil, err
	}
	// A line that readers refuse would spoil the chain for good.
	e, err = archive.ParseEntry(line[:len(line)-1])
	if err != nil {
		return nil, nil, fmt.Errorf("the manifest's next line %w, so nothing was changed; check the clock and the tenants' names", err)
	}
	return e, line, nil
}

func (w *Writer) write(e *archive.Entry, line []byte) error {
	if err := writeAndSync(w.manifest, line, w.size); err != nil {
		return err
	}
	w.last, w.size = e, w.size+int64(len(line))
	return nil
}

// writeInOneEntry is for an entry that commits itself. The frames come between its line and the line's end.
func (w *Writer) writeInOneEntry(ctx context.Context, e *archive.Entry, additions []addition) error {
	e.Frames = framesOf(additions)
	e, line, err := w.next(e)
	if err != nil {
		return err
	}
	if err := writeAndSync(w.manifest, line[:len(line)-1], w.size); err != nil {
		return err
	}
	if err := w.writeFrames(ctx, additions); err != nil {
		return err
	}
	return w.write(e, line)
}

func writeAndSync(file durable.File, content []byte, offset int64) error {
	if _, err := file.WriteAt(content, offset); err != nil {
		return err
	}
	return file.Sync()
}

// lockTimeout is far longer than any one change takes.
const lockTimeout = time.Minute

// openManifest is for a change. The flag is that of os.OpenFile.
func (w *Writer) openManifest(flag int) (durable.File, int64, error) {
	file, size, err := w.folder.OpenFile(archive.ManifestName, flag)
	if disk.IsAbsent(err) {
		return nil, 0, w.folder.NoManifest()
	}
	if err != nil {
		return nil, 0, err
	}
	if err := w.folder.RequireKnownFormat(file); err != nil {
		_ = file.Close()
		return nil, 0, err
	}
	return file, size, nil
}
