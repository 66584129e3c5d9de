package checkpoint

import (
	"errors"
	"io"

	bolt "go.etcd.io/bbolt"
)

// outline is enough of a file to tell that another process has written over it.
// It is read with system calls, since the mapping of a file that was cut faults.
type outline struct {
	size int64
	// headers are bbolt's two, which commits write in turn. A zero one stands for any.
	headers [2]bboltHeader
}

func (o *outline) allows(found outline) bool {
	for i, header := range o.headers {
		if header != (bboltHeader{}) && header != found.headers[i] {
			return false
		}
	}
	return found.size >= o.size
}

func (d *database) readOutline() (outline, error) {
	info, err := d.file.Stat()
	if err != nil {
		return outline{}, err
	}
	found := outline{size: info.Size()}
	for i := range found.headers {
		_, err := readStruct(d.file, int64(i)*d.pageSize, &found.headers[i])
		if err != nil && !errors.Is(err, io.EOF) {
			return outline{}, err
		}
	}
	return found, nil
}

// watch takes the file as it is now for this process's own. From then on, only commit may change it.
func (d *database) watch() error {
	found, err := d.readOutline()
	d.expected.Store(&found)
	return err
}

// wasOverwritten stays true once it is, since what bbolt remembers no longer fits the file.
func (d *database) wasOverwritten() bool {
	expected := d.expected.Load()
	found, err := d.readOutline()
	// A commit that began or ended meanwhile explains a difference, and makes its own check.
	if err == nil && !expected.allows(found) && d.expected.Load() == expected {
		d.overwritten.Store(true)
	}
	return d.overwritten.Load()
}

// commit is tx.Commit that keeps the expected outline true throughout.
func (d *database) commit(tx *bolt.Tx) error {
	id := uint64(tx.ID())
	during := *d.expected.Load()
	during.headers[id%2] = bboltHeader{}
	d.expected.Store(&during)
	err := d.unlessStuck(tx.Commit)
	after, readErr := d.readOutline()
	if readErr == nil {
		if !during.allows(after) || err == nil && after.headers[id%2].Meta.TxID != id {
			d.overwritten.Store(true)
		}
		d.expected.Store(&after)
	}
	return err
}
