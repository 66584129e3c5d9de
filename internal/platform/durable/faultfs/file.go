package faultfs

import (
	"io"
	"maps"

	"auditshipper/internal/platform/durable"
)

type file struct {
	durable.File
	disk    *FS
	path    string
	process int
	content *node
}

func (f *file) change(op Op, call func() error, spoil func(Fault)) error {
	f.disk.mutex.Lock()
	stale := f.process != f.disk.process
	f.disk.mutex.Unlock()
	if stale {
		return ErrKilled
	}
	return f.disk.change(op, f.path, call, spoil)
}

func (f *file) Write(text []byte) (int, error) {
	return f.write(text, func(part []byte) (int, int64, error) {
		n, err := f.File.Write(part)
		if err != nil {
			return 0, 0, err
		}
		end, err := f.Seek(0, io.SeekCurrent)
		return n, end - int64(n), err
	})
}

func (f *file) WriteAt(text []byte, offset int64) (int, error) {
	return f.write(text, func(part []byte) (int, int64, error) {
		n, err := f.File.WriteAt(part, offset)
		return n, offset, err
	})
}

func (f *file) write(text []byte, put func([]byte) (n int, offset int64, err error)) (written int, err error) {
	store := func(part []byte) error {
		n, offset, err := put(part)
		written = n
		f.content.wrote(int(offset), n)
		return err
	}
	err = f.change(Write, func() error { return store(text) }, func(fault Fault) {
		if fault.Short && len(text) > 1 {
			// Off the middle, which lies between two lines if all are equally long.
			_ = store(text[:min(len(text)/2+3, len(text)-1)])
		}
	})
	return written, err
}

// Truncate lasts through a power cut only once the file is synced.
func (f *file) Truncate(size int64) error {
	return f.change(Truncate, func() error {
		err := f.File.Truncate(size)
		if err == nil {
			maps.DeleteFunc(f.content.unsynced, func(offset int, _ byteState) bool { return int64(offset) >= size })
		}
		return err
	}, nil)
}

// Sync fails as Linux does: it gives up on the bytes, yet they can still be read.
func (f *file) Sync() error {
	return f.change(Sync, f.content.sync, func(fault Fault) {
		if fault.Effect == Fail || fault.Effect == NoSpace {
			f.content.abandon()
		}
	})
}
