package faultfs

import (
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/durable"
)

// account is what the disk itself holds. It knows folders by their paths, so it
// does not follow a folder that is renamed, and it ignores symbolic links.
type account struct {
	t           testing.TB
	root, vault string
	files       map[uint64]*node
	// folders gives each folder's durable names; a nil node is a folder.
	folders map[string]map[string]*node
}

// node is a regular file.
type node struct {
	// link is a hard link in the vault, by which a lost name gets its inode back.
	link   string
	stored []byte
	// unsynced has the state of each byte that was written and is not stored.
	unsynced map[int]byteState
}

type byteState int

const (
	dirty byteState = iota + 1
	abandoned
)

func newAccount(t testing.TB, root string) *account {
	return &account{t: t, root: root, vault: t.TempDir(), files: map[uint64]*node{}, folders: map[string]map[string]*node{}}
}

func (a *account) covers(path string) bool {
	relative, err := filepath.Rel(a.root, path)
	return err == nil && filepath.IsLocal(relative)
}

// node returns the file at the path. One not seen before has nothing stored.
func (a *account) node(path string) *node {
	info, err := os.Stat(path)
	require.NoError(a.t, err)
	inode := durable.Inode(info)
	if a.files[inode] == nil {
		link := filepath.Join(a.vault, strconv.FormatUint(inode, 10))
		if info.Mode().IsRegular() {
			require.NoError(a.t, os.Link(path, link))
		}
		a.files[inode] = &node{link: link, unsynced: map[int]byteState{}}
	}
	return a.files[inode]
}

func (a *account) syncDir(path string) error {
	entries, err := os.ReadDir(path)
	if err != nil {
		return err
	}
	names := map[string]*node{}
	for _, entry := range entries {
		if entry.IsDir() {
			names[entry.Name()] = nil
		} else if entry.Type().IsRegular() {
			names[entry.Name()] = a.node(filepath.Join(path, entry.Name()))
		}
	}
	a.folders[filepath.Clean(path)] = names
	return nil
}

func (a *account) settle(root string) {
	require.NoError(a.t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err == nil && entry.IsDir():
			return a.syncDir(path)
		case err == nil && entry.Type().IsRegular():
			file := a.node(path)
			clear(file.unsynced)
			return file.sync()
		}
		return err
	}))
}

// restore makes the real files what the disk holds.
func (a *account) restore(root string) {
	entries, err := os.ReadDir(root)
	require.NoError(a.t, err)
	for _, entry := range entries {
		require.NoError(a.t, os.RemoveAll(filepath.Join(root, entry.Name())))
	}
	survivors := map[string]map[string]*node{}
	a.rebuild(root, survivors)
	a.folders = survivors
}

func (a *account) rebuild(dir string, survivors map[string]map[string]*node) {
	survivors[dir] = a.folders[dir]
	for name, file := range a.folders[dir] {
		path := filepath.Join(dir, name)
		if file == nil {
			require.NoError(a.t, os.Mkdir(path, 0o750))
			a.rebuild(path, survivors)
			continue
		}
		require.NoError(a.t, os.Link(file.link, path))
		clear(file.unsynced)
		// A file that lost nothing keeps its modification time.
		if shown, err := os.ReadFile(path); err != nil || string(shown) != string(file.stored) {
			require.NoError(a.t, os.WriteFile(path, file.stored, 0o600))
		}
	}
}

func (n *node) wrote(offset, size int) {
	for i := range size {
		n.unsynced[offset+i] = dirty
	}
}

func (n *node) abandon() {
	for i := range n.unsynced {
		n.unsynced[i] = abandoned
	}
}

func (n *node) sync() error {
	shown, err := os.ReadFile(n.link)
	if err != nil {
		return err
	}
	for i, state := range n.unsynced {
		switch {
		case state == dirty || i >= len(shown):
			delete(n.unsynced, i)
		case i < len(n.stored):
			shown[i] = n.stored[i]
		default:
			shown[i] = 0
		}
	}
	n.stored = shown
	return nil
}
