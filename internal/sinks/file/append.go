package file

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"auditshipper/internal/platform/durable"
)

// errMoved says that a file was rotated or written to since its mark was made.
var errMoved = errors.New("the file keeps changing while it is written")

// place marks the end of the share's file, which it creates if need be.
func (s *sink) place(share *share, folders *folders) error {
	if err := durable.MkdirAllIn(s.disk, filepath.Dir(share.path), folderMode); err != nil {
		return err
	}
	file, err := s.disk.OpenFile(share.path, os.O_RDWR|os.O_APPEND|os.O_CREATE, fileMode)
	if err != nil {
		return err
	}
	defer release(file)
	info, err := file.Stat()
	if err != nil {
		return err
	}
	m := &share.mark
	m.File, err = file.Identity()
	if err != nil {
		return err
	}
	anchor, err := readAnchor(file, info.Size())
	if err != nil {
		return err
	}
	m.Offset, m.Anchor = info.Size(), sum(anchor)
	m.Separate = len(anchor) > 0 && !bytes.HasSuffix(anchor, []byte("\n"))

	rotations, err := folders.rotations(share.path)
	m.NotBefore = info.ModTime().UnixNano()
	for _, older := range rotations {
		m.NotBefore = max(m.NotBefore, older.ModTime().UnixNano()+1)
	}
	return err
}

// appendShare writes and syncs what is missing at the share's mark.
func (s *sink) appendShare(share *share) error {
	missing := share.expected()[share.present:]
	if len(missing) == 0 {
		return nil
	}
	file, err := s.openAs(share.path, share.mark.File, os.O_WRONLY|os.O_APPEND)
	if err != nil {
		return err
	}
	defer release(file)
	start := share.mark.Offset + int64(share.present)
	if info, err := file.Stat(); err != nil {
		return err
	} else if info.Size() != start {
		return errMoved
	}
	if _, err := file.Write(missing); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	end := start + int64(len(missing))
	if share.present == 0 {
		// Whole lines are as good where a truncation just before the write put them.
		end, err = file.Seek(0, io.SeekCurrent)
		if err != nil {
			return err
		}
	}
	if err := s.confirm(share.path, file, end); err != nil || end == start+int64(len(missing)) {
		return err
	}
	// They are not at the mark, so the note must say that they are safe.
	share.leave(len(missing))
	return errMoved
}

// openAs opens the path, or returns errMoved if it does not name the wanted file.
func (s *sink) openAs(path string, wanted durable.Identity, flag int) (durable.File, error) {
	file, err := s.disk.OpenFile(path, flag, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, errMoved
	} else if err != nil {
		return nil, err
	}
	identity, err := file.Identity()
	if err == nil && identity != wanted {
		err = errMoved
	}
	if err != nil {
		release(file)
		return nil, err
	}
	return file, nil
}

// confirm returns errMoved unless the path still names the file, and that reaches to end.
func (s *sink) confirm(path string, file durable.File, end int64) error {
	opened, err := file.Stat()
	if err != nil {
		return err
	}
	named, err := s.disk.Stat(path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && (!os.SameFile(opened, named) || named.Size() < end) {
		return errMoved
	}
	return err
}

// release closes a file. Sync has already reported whatever Close could.
func release(file io.Closer) { _ = file.Close() }
