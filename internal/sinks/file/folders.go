package file

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"auditshipper/internal/platform/durable"
)

// folders lists the siblings of files. It reads a folder once, however many of
// a batch's files lie in it.
type folders struct {
	disk    durable.FS
	pattern pattern
	entries map[string][]fs.DirEntry
	inodes  map[string]map[uint64][]string
}

func newFolders(disk durable.FS, path pattern) *folders {
	return &folders{disk: disk, pattern: path, entries: map[string][]fs.DirEntry{}, inodes: map[string]map[uint64][]string{}}
}

// list returns a folder's regular files, sorted by name.
func (f *folders) list(dir string) ([]fs.DirEntry, error) {
	if entries, known := f.entries[dir]; known {
		return entries, nil
	}
	entries, err := f.disk.ReadDir(dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	f.entries[dir] = slices.DeleteFunc(entries, func(entry fs.DirEntry) bool { return !entry.Type().IsRegular() })
	return f.entries[dir], nil
}

// rotations returns the siblings that are named like rotations of the path.
func (f *folders) rotations(path string) ([]fs.FileInfo, error) {
	entries, err := f.list(filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	base := filepath.Base(path)
	first, _ := slices.BinarySearchFunc(entries, base, func(entry fs.DirEntry, name string) int {
		return strings.Compare(entry.Name(), name)
	})
	var rotations []fs.FileInfo
	for _, entry := range entries[first:] {
		if !strings.HasPrefix(entry.Name(), base) {
			break
		}
		if !f.pattern.isRotation(entry.Name(), base) {
			continue
		}
		if info, err := entry.Info(); err == nil {
			rotations = append(rotations, info)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return rotations, nil
}

// withInode returns the names of the path's siblings that have the inode.
func (f *folders) withInode(path string, inode uint64) ([]string, error) {
	dir := filepath.Dir(path)
	if f.inodes[dir] == nil {
		entries, err := f.list(dir)
		if err != nil {
			return nil, err
		}
		names := map[uint64][]string{}
		for _, entry := range entries {
			if info, err := entry.Info(); err == nil {
				names[durable.Inode(info)] = append(names[durable.Inode(info)], entry.Name())
			}
		}
		f.inodes[dir] = names
	}
	return slices.DeleteFunc(slices.Clone(f.inodes[dir][inode]), func(name string) bool { return name == filepath.Base(path) }), nil
}
