package archive

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"

	"auditshipper/internal/platform/durable"
)

// Folder is an archive's place on a disk.
type Folder struct {
	disk durable.FS
	Dir  string
}

func (f Folder) Path(name string) string { return filepath.Join(f.Dir, filepath.FromSlash(name)) }

// Explain makes a fault an error, which is ErrDamaged.
func (f Folder) Explain(fault Fault) error {
	return fmt.Errorf("%s is %w (%s: %s); see `auditshipper verify`", f.Path(fault.File), ErrDamaged, fault.Kind, fault.Detail)
}

func Unreadable(err error) error {
	return fmt.Errorf("cannot read the archive: %w; run this as a user who can read all of it", err)
}

var ErrNotRegular = errors.New("not a regular file")

func IsAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, ErrNotRegular)
}

// openRegular does not hang on a pipe that stands in a file's place, nor follow a link.
func (f Folder) openRegular(name string, flag int) (durable.File, int64, error) {
	file, err := f.disk.OpenFile(f.Path(name), flag|plainOpen, fileMode)
	// The answers for a link, a socket and a folder.
	if errors.Is(err, syscall.ELOOP) || errors.Is(err, syscall.ENXIO) || errors.Is(err, syscall.EISDIR) {
		err = &fs.PathError{Op: "open", Path: f.Path(name), Err: ErrNotRegular}
	}
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "open", Path: f.Path(name), Err: ErrNotRegular}
	}
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, info.Size(), nil
}

// ReadSmall reads a file of seals, a roster or an export's note.
func (f Folder) ReadSmall(name string) ([]byte, error) {
	file, _, err := f.openRegular(name, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, MaxLineBytes))
}

// irregular is the size of what is not a regular file.
const irregular = -1

// SizeOf returns false for a file that is absent.
func (f Folder) SizeOf(name string) (size int64, exists bool, err error) {
	switch info, err := f.disk.Stat(f.Path(name)); {
	case IsAbsent(err):
		return 0, false, nil
	case err != nil:
		return 0, false, Unreadable(err)
	case !info.Mode().IsRegular():
		return irregular, true, nil
	default:
		return info.Size(), true, nil
	}
}

// Listing is the size of all in a folder but folders and litter.
type Listing struct {
	Sizes   map[string]int64
	Ignored []string
}

func (f Folder) ListAll(ctx context.Context) (Listing, error) {
	s := Listing{Sizes: map[string]int64{}, Ignored: []string{}}
	return s, f.listInto(ctx, "", &s)
}

func (f Folder) listInto(ctx context.Context, dir string, s *Listing) error {
	found, err := f.disk.ReadDir(f.Path(dir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) && dir != LostAndFound {
		return Unreadable(err)
	}
	for _, item := range found {
		switch name := path.Join(dir, item.Name()); {
		case IsLitter(item.Name()):
			s.Ignored = append(s.Ignored, name)
		case item.IsDir():
			if err := f.listInto(ctx, name, s); err != nil {
				return err
			}
		case !item.Type().IsRegular():
			s.Sizes[name] = irregular
		default:
			if info, err := item.Info(); err == nil {
				s.Sizes[name] = info.Size()
			} else if !errors.Is(err, fs.ErrNotExist) {
				return Unreadable(err)
			}
		}
	}
	return context.Cause(ctx)
}
