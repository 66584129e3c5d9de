package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Resolve returns the absolute path that a write to path would reach, with every link
// followed. The path need not exist yet, but a link that leads nowhere is an error.
func Resolve(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	resolved, err := filepath.EvalSymlinks(path)
	if !errors.Is(err, fs.ErrNotExist) || filepath.Dir(path) == path {
		return resolved, err
	}
	if _, err := os.Lstat(path); err == nil {
		return "", fmt.Errorf("%s is a link that leads nowhere", path)
	}
	parent, err := Resolve(filepath.Dir(path))
	return filepath.Join(parent, filepath.Base(path)), err
}

// IsWithin reports whether a resolved path is the folder, or lies in it. It compares
// files and not names, so a bind mount or another letter case hides nothing.
func IsWithin(resolved, folder string) bool {
	wanted, err := os.Stat(folder)
	for below := ""; err == nil && resolved != below; below, resolved = resolved, filepath.Dir(resolved) {
		if found, err := os.Stat(resolved); err == nil && os.SameFile(found, wanted) {
			return true
		}
	}
	return false
}
