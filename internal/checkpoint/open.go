package checkpoint

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
	"go.uber.org/zap"

	"auditshipper/internal/platform/durable"
)

const (
	// FileName is the state's name within its folder.
	FileName = "state.db"
	// FormatVersion is the format that this program writes.
	FormatVersion = 3

	metaBucket = "meta"
	formatKey  = "format"
)

// The ways in which Open refuses a state. Each leaves it untouched.
var (
	ErrLocked  = errors.New("in use by another process")
	ErrDamaged = errors.New("damaged")
	ErrNewer   = errors.New("from a newer auditshipper")
)

// Open checks and opens the state in dir, or creates it where there is none. It migrates
// a state of an earlier format, and keeps a copy of the old file beside it.
func Open(dir string, log *zap.Logger) (*Store, error) { return open(dir, log, (*Store).upgrade) }

// OpenToLook is Open that leaves a state of an earlier format as it is. The store
// then works on a temporary copy, so whatever is written to it is dropped.
func OpenToLook(dir string, log *zap.Logger) (*Store, error) {
	return open(dir, log, (*Store).openCopy)
}

// oldFormatOpener sets s.db, given a sound state of an earlier format.
type oldFormatOpener func(s *Store, format int) error

func open(dir string, log *zap.Logger, openOld oldFormatOpener) (*Store, error) {
	s := &Store{
		format:  FormatVersion,
		path:    filepath.Join(dir, FileName),
		log:     log,
		queue:   make(chan *Pending, maxGroup),
		express: make(chan *Pending, maxGroup),
		tasks:   make(chan func()),
		stopped: make(chan struct{}),
		routes:  routes{bySink: map[string]*route{}},
	}
	if err := s.openFile(dir, openOld); err != nil {
		if s.db != nil {
			_ = s.db.Close()
		}
		if s.lock != nil {
			_ = s.lock.Close()
		}
		return nil, s.explainOpen(err)
	}
	s.announceChange()
	go s.write()
	err := s.update(func(t *txn) error {
		spool, err := t.spoolTotals()
		s.publishTotals(spool)
		s.routes.since = spool.Next
		return errors.Join(err, t.table(scratchTable).deletePrefix(nil))
	})
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) openFile(dir string, openOld oldFormatOpener) (err error) {
	if err := s.lockFolder(dir); err != nil {
		return err
	}
	_, err = os.Lstat(s.path)
	if errors.Is(err, fs.ErrNotExist) {
		// Built aside, so that an empty or half-made file is always damage.
		return s.replaceFile(initialize, durable.RenameIfFree)
	}
	var format int
	err = s.guard(func() (err error) {
		format, err = s.verify()
		return err
	})
	if err != nil {
		return err
	}
	_ = os.Remove(s.sparePath()) // What a crash during compaction or a migration left, if anything.
	if format == FormatVersion {
		s.db, err = openDatabase(s.path, 0)
	} else {
		err = openOld(s, format)
	}
	if err != nil {
		return err
	}
	return s.db.watch()
}

// explained is an error that already names the state and the fix.
type explained struct{ error }

func (e explained) Unwrap() error { return e.error }

func (s *Store) explainOpen(err error) error {
	_, isExplained := errors.AsType[explained](err)
	switch {
	case errors.Is(err, ErrLocked), errors.Is(err, bolterrors.ErrTimeout):
		return fmt.Errorf("the state %s is locked: it is %w, such as the daemon. Stop that or let it finish. If it runs another config, give this one a state_dir of its own", s.path, ErrLocked)
	case isExplained, errors.Is(err, ErrNewer):
		return err
	}
	return fmt.Errorf("cannot open the state %s: %w; state_dir must be a folder that this user can write, on a disk with room", s.path, err)
}

// boltOptions sets a time-out, since bbolt would wait for a lock for ever.
func boltOptions() *bolt.Options { return &bolt.Options{Timeout: 100 * time.Millisecond} }

func initialize(db *database) error {
	return db.Update(func(tx *bolt.Tx) error { return initializeTables(tx, tableNames) })
}
