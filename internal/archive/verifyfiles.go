package archive

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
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
	}
	return err
}

// findStrayBytes looks for what the manifest does not cover. It looks at the
// files first and the manifest after, since a writer announces all that it adds.
func (v *verifier) findStrayBytes(ctx context.Context) error {
	var names []string
	err := fs.WalkDir(os.DirFS(v.dir), ".", func(name string, found fs.DirEntry, err error) error {
		switch {
		case err != nil && (errors.Is(err, fs.ErrNotExist) || name == lostAndFound):
			return nil
		case err != nil:
			return unreadable(err)
		case !found.IsDir() && name != ManifestName:
			names = append(names, name)
		}
		return ctx.Err()
	})
	// A second look clears what a writer was removing during the first.
	var faults []Fault
	for look := 0; look < 2 && err == nil; look++ {
		faults, err = v.strayAmong(ctx, names)
		names = names[:0]
		for _, fault := range faults {
			names = append(names, fault.File)
		}
	}
	for _, fault := range faults {
		v.blame(fault.File, fault.Kind, "%s", fault.Detail)
	}
	return err
}

func (v *verifier) strayAmong(ctx context.Context, names []string) (faults []Fault, err error) {
	const irregular, gone = -1, -2
	sizes := make([]int64, len(names))
	for i, name := range names {
		switch info, err := os.Lstat(v.path(name)); {
		case errors.Is(err, fs.ErrNotExist):
			sizes[i] = gone
		case err != nil:
			return nil, unreadable(err)
		case info.Mode().IsRegular():
			sizes[i] = info.Size()
		default:
			sizes[i] = irregular
		}
	}
	if err := v.follow(ctx); err != nil {
		return nil, err
	}
	announced := map[string]int64{}
	for i := 0; v.open != nil && i < len(v.open.Frames); i++ {
		announced[v.open.Frames[i].File] = v.open.Frames[i].end()
	}
	for i, name := range names {
		end := announced[name]
		if a := v.files[name]; a != nil {
			end = max(end, a.end)
		}
		switch size := sizes[i]; {
		case size == gone || v.beingExpired(name):
		case end == 0:
			faults = append(faults, Fault{name, Planted, "the manifest does not list it"})
		case size == irregular:
			faults = append(faults, Fault{name, Changed, notAFile})
		case size > end:
			faults = append(faults, Fault{name, Extended, fmt.Sprintf("it has %d bytes, and should have %d", size, end)})
		}
	}
	return faults, nil
}

func (v *verifier) beingExpired(name string) bool {
	if v.open == nil || v.open.Op != opExpire {
		return false
	}
	file, ok := parseName(name)
	return ok && file.Day.Before(v.open.before)
}
