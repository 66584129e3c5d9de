package checkpoint

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"

	bolt "go.etcd.io/bbolt"

	"auditshipper/internal/platform/filelock"
)

// database is an open bbolt file that survives being overwritten by another process.
type database struct {
	*bolt.DB
	file     *os.File
	identity fs.FileInfo
	pageSize int64

	// expected is how this process left the file.
	expected    atomic.Pointer[outline]
	overwritten atomic.Bool

	// stuck is closed once Begin has panicked, which leaves bbolt's locks held for ever.
	stuck     chan struct{}
	markStuck func()
}

const errStuck = damage("its headers are unreadable")

func openDatabase(path string, flag int) (*database, error) {
	file, err := os.OpenFile(path, os.O_RDWR|flag, 0o600)
	if err != nil {
		return nil, err
	}
	return newDatabase(file)
}

// newDatabase takes over the file, and closes it if it fails.
func newDatabase(file *os.File) (*database, error) {
	identity, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	options := boltOptions()
	options.OpenFile = func(string, int, os.FileMode) (*os.File, error) { return file, nil }
	db, err := bolt.Open(file.Name(), 0, options)
	if err != nil {
		return nil, err
	}
	d := &database{DB: db, file: file, identity: identity, pageSize: int64(db.Info().PageSize), stuck: make(chan struct{})}
	d.markStuck = sync.OnceFunc(func() { close(d.stuck) })
	d.expected.Store(&outline{})
	return d, nil
}

// transact runs work in a transaction, which is rolled back unless work commits it.
func (d *database) transact(writable bool, work func(*bolt.Tx) error) error {
	var tx *bolt.Tx
	err := d.unlessStuck(func() (err error) {
		tx, err = d.Begin(writable)
		return err
	})
	if _, panicked := errors.AsType[damage](err); panicked {
		d.markStuck()
	}
	if err != nil {
		return err
	}
	defer func() { _ = d.unlessStuck(tx.Rollback) }() // A no-op after a commit.
	return work(tx)
}

// unlessStuck makes a call that takes bbolt's locks, and gives up on it if they will never be free.
func (d *database) unlessStuck(call func() error) error {
	select {
	case <-d.stuck:
		return errStuck
	default:
	}
	result := make(chan error, 1)
	go func() { result <- catch(call) }()
	select {
	case err := <-result:
		return err
	case <-d.stuck:
		return errStuck
	}
}

// Close releases the file, even if bbolt no longer can.
func (d *database) Close() error {
	select {
	case <-d.stuck:
		// The mapping stays, and would hold the lock.
		return errors.Join(filelock.Unlock(d.file.Fd()), d.file.Close())
	default:
		return d.DB.Close()
	}
}
