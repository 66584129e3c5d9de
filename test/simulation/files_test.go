//go:build linux

package simulation_test

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"
)

// files is a copy of a folder, by the names within it. It is nil for a folder that is not there.
type files map[string][]byte

func (w *world) copyOf(dir string) files {
	copied := files{}
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			copied[name], err = os.ReadFile(filepath.Join(dir, name))
		}
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	require.NoError(w.t, err)
	return copied
}

// putInPlace replaces a folder with a copy.
func (w *world) putInPlace(dir string, copied files) {
	require.NoError(w.t, os.RemoveAll(dir))
	for name, content := range copied {
		w.writeFile(filepath.Join(dir, name), content)
	}
}

// writeFile makes a new file, as tar does, and room for it.
func (w *world) writeFile(path string, content []byte) {
	if !strings.HasPrefix(path, w.scratchDir()) {
		w.makeRoom()
	}
	require.NoError(w.t, os.RemoveAll(path))
	require.NoError(w.t, os.MkdirAll(filepath.Dir(path), 0o750))
	require.NoError(w.t, os.WriteFile(path, content, 0o640))
}

// backup is the state and the archive of one moment, with the events that this state knew.
type backup struct {
	at      time.Time
	state   []byte
	archive files
	known   map[string]bool
}

func (w *world) backUp() {
	if state, err := os.ReadFile(w.stateFile()); err == nil {
		w.story.tell("backup %d is made", len(w.backups))
		w.backups = append(w.backups, backup{time.Now(), state, w.copyOf(w.archiveDir()), maps.Clone(w.ledger.known)})
	}
}

func (w *world) fillDisk(disk string) {
	ballast, err := os.OpenFile(filepath.Join(disk, "ballast"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	require.NoError(w.t, err)
	defer ballast.Close()
	_, err = ballast.Write(make([]byte, diskSize+1))
	require.ErrorIs(w.t, err, syscall.ENOSPC)
}

func (w *world) makeRoom() {
	for _, disk := range []string{w.stateDisk, w.archiveDisk} {
		require.NoError(w.t, os.RemoveAll(filepath.Join(disk, "ballast")))
	}
}
