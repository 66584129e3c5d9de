package scaffold

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"auditshipper/internal/platform/durable"
)

// asideSuffix goes on the name of an unchanged example that stood in the config's place.
const asideSuffix = ".example"

// account is whom root leaves the files to. An id of 0 is root's own.
type account struct{ user, group int }

func (a account) isAnother() bool { return a != account{} }

// RequireUnused fails if the site has a config or a signing key, so that nobody answers questions in vain.
func (s Site) RequireUnused() error {
	return s.requireAbsent(ConfigFile, SigningKey, PublicKey)
}

func (s Site) requireAbsent(names ...string) error {
	for _, name := range names {
		if name == ConfigFile && s.holdsExample() {
			name += asideSuffix
		}
		if _, err := os.Lstat(filepath.Join(s.Dir, name)); err == nil {
			return fmt.Errorf("%s exists, and init overwrites nothing; name another folder with --dir, or move that file away", filepath.Join(s.Dir, name))
		}
	}
	return nil
}

func (s Site) holdsExample() bool {
	if s.Example == "" {
		return false
	}
	example, exampleErr := os.ReadFile(s.Example)
	found, err := os.ReadFile(filepath.Join(s.Dir, ConfigFile))
	return err == nil && exampleErr == nil && bytes.Equal(found, example)
}

// Write makes all the files or none. Root gives them to the owner and the group of the folder.
func (s Site) Write(a Answers) ([]File, error) {
	reader := accountOf(s.Dir)
	files, err := s.plan(a, reader)
	if err != nil {
		return nil, err
	}
	return files, s.create(files, reader)
}

// WriteSigningKeys makes only the archive's key pair.
func (s Site) WriteSigningKeys() error {
	files, err := newSigningKeys()
	if err != nil {
		return err
	}
	return s.create(files, accountOf(s.Dir))
}

func (s Site) create(files []File, reader account) (err error) {
	for _, file := range files {
		if err := s.requireAbsent(file.Name); err != nil {
			return err
		}
	}
	var undo []func() error
	defer func() {
		if err == nil {
			return
		}
		for _, step := range slices.Backward(undo) {
			err = errors.Join(err, step())
		}
		err = fmt.Errorf("%w; name a folder that this user can write to with --dir", err)
	}()
	if config := filepath.Join(s.Dir, ConfigFile); s.holdsExample() {
		if err := os.Rename(config, config+asideSuffix); err != nil {
			return err
		}
		undo = append(undo, func() error { return os.Rename(config+asideSuffix, config) })
	}
	for _, file := range files {
		path := filepath.Join(s.Dir, file.Name)
		if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
			return err
		}
		created, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return err
		}
		undo = append(undo, func() error { return os.Remove(path) })
		if err := errors.Join(file.fill(created, reader), created.Close(), durable.SyncDir(filepath.Dir(path))); err != nil {
			return err
		}
	}
	return nil
}

// fill sets the mode itself, since root's mask may shut the service out.
func (f File) fill(created *os.File, reader account) error {
	mode := fs.FileMode(0o644)
	switch {
	case f.isSecret && reader.user == 0 && reader.group != 0:
		mode = 0o640
	case f.isSecret:
		mode = 0o600
	}
	if reader.isAnother() {
		if err := created.Chown(reader.user, reader.group); err != nil {
			return err
		}
	}
	_, err := created.Write(f.content)
	return errors.Join(err, created.Chmod(mode), created.Sync())
}
