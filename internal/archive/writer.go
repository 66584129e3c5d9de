package archive

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/klauspost/compress/zstd"
	"go.uber.org/zap"

	"auditshipper/internal/durable"
	"auditshipper/internal/retry"
)

const (
	fileMode   = 0o640
	folderMode = 0o750
	// lockPatience is far longer than any one change takes.
	lockPatience = time.Minute
)

// Writer changes an archive. It is for one goroutine, but holds the folder's
// lock only during a change, so several may share an archive.
type Writer struct {
	folder
	key ed25519.PrivateKey
	log *zap.Logger

	// manifest is open during a change.
	manifest durable.File
	// last is the last entry, and size the manifest's length, as this writer left them.
	last *entry
	size int64
	// index is nil until the archive has been read, and after a failure.
	index *index

	compressor *zstd.Encoder
	text       []byte
}

// NewWriter touches nothing yet. The key may be nil, and dir must be absolute.
func NewWriter(disk durable.FS, dir string, key ed25519.PrivateKey, log *zap.Logger) *Writer {
	return &Writer{folder: folder{disk, dir}, key: key, log: log}
}

// Head is the hash of the last entry that this writer has seen, or "".
func (w *Writer) Head() string {
	if w.last == nil {
		return ""
	}
	return w.last.hash
}

// change runs work on a locked archive in which no change is unfinished.
func (w *Writer) change(ctx context.Context, work func() error) (err error) {
	defer func() {
		if err != nil {
			w.index = nil
		}
	}()
	if w.last == nil {
		if err := durable.MkdirAllIn(w.disk, w.dir, folderMode); err != nil {
			return err
		}
	}
	lock, err := lockFolder(ctx, w.dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	flag, err := w.manifestFlag()
	if err != nil {
		return err
	}
	var size int64
	if w.manifest, size, err = w.openManifest(flag); err != nil {
		return err
	}
	defer w.manifest.Close()
	if size < w.size {
		return fmt.Errorf("%s is shorter than it was, so the archive was rolled back or replaced; see `auditshipper verify --head %s`, and restart to go on from what is there",
			w.path(ManifestName), w.Head())
	}
	if w.index == nil || size != w.size {
		if err := w.resume(size); err != nil {
			return err
		}
	}
	return work()
}

func lockFolder(ctx context.Context, dir string) (*os.File, error) {
	lock, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, lockPatience, fmt.Errorf("another process keeps %s locked; give each instance its own archive", dir))
	defer cancel()
	for {
		err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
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

// resume takes up the chain where it ends, whatever became of the last writer.
func (w *Writer) resume(size int64) error {
	end, err := w.readEnding(w.manifest, size)
	if err != nil {
		return err
	}
	if end.last == nil {
		if err := w.requireOnlyManifest(); err != nil {
			return err
		}
	}
	if len(end.tail) > 0 {
		if err := w.manifest.Truncate(end.size); err != nil {
			return err
		}
	}
	// A line can be readable and yet not stored, after a kill or a failed sync.
	if err := writeAndSync(w.manifest, end.line, end.size-int64(len(end.line))); err != nil {
		return err
	}
	if err := durable.SyncNames(w.disk, w.path(ManifestName)); err != nil {
		return err
	}
	w.last, w.size, w.index = end.last, end.size, newIndex(w.folder, w.log)
	if w.last == nil {
		return w.record(&entry{Op: opCreate, Format: FormatVersion, ID: rand.Text(), Key: w.publicKey()})
	}
	sameKey := w.last.signedBy(w.publicKey())
	if err := w.finish(!sameKey); err != nil || sameKey {
		return err
	}
	w.log.Warn("the archive's signing key has changed; `verify --public-key` needs each key that it has had, and fails if it was ever unsigned")
	return nil
}

// finish completes or undoes the change that the last entry announces, if any.
// The commit also carries a change of key, since the old key cannot sign it.
func (w *Writer) finish(newKey bool) (err error) {
	next := &entry{Op: opCommit}
	switch w.last.Op {
	case opAppend:
		next.Dropped, err = w.settleFrames(w.last.Frames)
	case opExpire:
		err = w.removeBefore(w.last.before)
	default:
		if !newKey {
			return nil
		}
	}
	if err != nil {
		return err
	}
	if newKey {
		next.Op, next.Key = opKey, w.publicKey()
	}
	return w.record(next)
}

func (w *Writer) publicKey() ed25519.PublicKey {
	if w.key == nil {
		return nil
	}
	return w.key.Public().(ed25519.PublicKey)
}

// record adds an entry to the chain, durably.
func (w *Writer) record(e *entry) error {
	e.Seq, e.Time = 1, time.Now().UTC().Truncate(time.Second)
	if w.last != nil {
		e.Seq, e.Prev = w.last.Seq+1, w.last.hash
	}
	line, err := e.seal(w.key)
	if err != nil {
		return err
	}
	// A line that readers refuse would spoil the chain for good.
	if e, err = parseEntry(line[:len(line)-1]); err != nil {
		return fmt.Errorf("the manifest's next line %w, so nothing was changed; check the clock and the tenants' names", err)
	}
	if err := writeAndSync(w.manifest, line, w.size); err != nil {
		return err
	}
	w.last, w.size = e, w.size+int64(len(line))
	return nil
}

func writeAndSync(file durable.File, content []byte, offset int64) error {
	if _, err := file.WriteAt(content, offset); err != nil {
		return err
	}
	return file.Sync()
}
