package archive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

// account is what the manifest says of one file, and the first fault in it.
type account struct {
	day         time.Time
	end, events int64
	fault       *Fault
}

func (v *verifier) blame(name string, kind FaultKind, format string, args ...any) {
	if v.files[name] == nil {
		v.files[name] = &account{}
	}
	if v.files[name].fault == nil {
		v.files[name].fault = &Fault{name, kind, fmt.Sprintf(format, args...)}
	}
}

// loadFrame returns the frame's bytes, or else the fault that spoils them.
func (f folder) loadFrame(wanted frame, buffer []byte) ([]byte, *Fault, error) {
	file, size, err := f.openRegular(wanted.File, os.O_RDONLY)
	if err == nil {
		defer file.Close()
		buffer, err = readFrame(file, size, wanted, buffer)
	}
	switch {
	case err == nil:
		return buffer, nil, nil
	case errors.Is(err, errNotAFile):
		return buffer, &Fault{wanted.File, Changed, notAFile}, nil
	case isAbsent(err):
		return buffer, &Fault{wanted.File, Removed, "the manifest lists it, and no retention has removed it"}, nil
	case errors.Is(err, errCut):
		return buffer, &Fault{wanted.File, Cut, fmt.Sprintf("it has %d bytes, and should have at least %d", size, wanted.end())}, nil
	case errors.Is(err, errChanged):
		return buffer, &Fault{wanted.File, Changed, fmt.Sprintf("the bytes from %d to %d do not match their hash", wanted.Offset, wanted.end())}, nil
	}
	return buffer, nil, unreadable(err)
}

const notAFile = "it is no longer a regular file"

func (v *verifier) checkFrame(_ int64, f frame) (err error) {
	if !v.scope.hasFile(f.file) {
		return nil
	}
	if v.files[f.File] == nil {
		v.files[f.File] = &account{day: f.file.Day}
	}
	a := v.files[f.File]
	switch {
	case f.Offset > a.end:
		v.blame(f.File, Extended, "no entry covers its bytes from %d to %d", a.end, f.Offset)
	case f.Offset < a.end:
		v.blame(f.File, Cut, "it had shrunk from %d to %d bytes when it was next written to", a.end, f.Offset)
	}
	a.end, a.events, v.events = f.end(), a.events+int64(f.Events), v.events+f.Events
	if a.fault == nil {
		v.buffer, a.fault, err = v.loadFrame(f, v.buffer)
		v.spoiled = v.spoiled || a.fault != nil
	}
	return err
}

// irregular is the size of what is not a regular file.
const irregular = -1

// findStrayBytes looks for what the manifest does not cover. It measures the
// files between two reads of the manifest, and accepts what was right at any
// entry between those, since a writer announces all that it does.
func (v *verifier) findStrayBytes(ctx context.Context) error {
	v.room = make(map[string]int64, len(v.files))
	for name, a := range v.files {
		v.room[name] = a.end
	}
	expiring := time.Time{}
	if v.open != nil {
		v.makeRoom(v.open)
		expiring = v.open.before
	}
	sizes, err := v.measure(ctx)
	if err == nil {
		err = v.catchUp(ctx)
	}
	if err != nil {
		return err
	}
	for name, size := range sizes {
		switch file, named := parseName(name); {
		case named && file.Day.Before(expiring):
		case v.room[name] == 0:
			v.blame(name, Planted, "the manifest does not list it")
		case size == irregular:
			v.blame(name, Changed, notAFile)
		case size > v.room[name]:
			v.blame(name, Extended, "it has %d bytes, and should have %d", size, v.room[name])
		}
	}
	return nil
}

func (v *verifier) makeRoom(e *entry) {
	for _, f := range e.Frames {
		v.room[f.File] = max(v.room[f.File], f.end())
	}
}

// measure returns the size of all in the archive but folders and the manifest.
func (v *verifier) measure(ctx context.Context) (map[string]int64, error) {
	sizes := map[string]int64{}
	// With the slash, the archive's own folder may be a link.
	root := v.path(".") + string(filepath.Separator)
	return sizes, filepath.WalkDir(root, func(path string, found fs.DirEntry, err error) error {
		name, _ := filepath.Rel(root, path) // The path lies below root.
		if name = filepath.ToSlash(name); err == nil && !found.IsDir() && name != ManifestName {
			var info fs.FileInfo
			if info, err = found.Info(); err == nil && info.Mode().IsRegular() {
				sizes[name] = info.Size()
			} else if err == nil {
				sizes[name] = irregular
			}
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) && name != lostAndFound {
			return unreadable(err)
		}
		return ctx.Err()
	})
}
