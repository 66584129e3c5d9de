package scan

import (
	"errors"
	"io/fs"
	"slices"
	"strings"

	"auditshipper/internal/archive"
)

// Sub returns a folder within this one.
func (f Folder) Sub(name string) Folder { return Folder{FS: f.FS, Dir: f.Path(name)} }

// Children names the folders in a parent folder: one that is no archive itself, and holds an archive
// for each tenant. It returns nil for any other folder. A child that has lost its manifest is named too.
func (f Folder) Children() (names []string) {
	hasFile := func(name string) bool {
		_, exists, err := f.SizeOf(name)
		return exists || err != nil // Whoever opens it reports the error.
	}
	if hasFile(archive.ManifestName) || hasFile(archive.ExportName) || f.IsBeingRestored() {
		return nil
	}
	entries, _ := f.FS.ReadDir(f.Dir) // Identify says what is wrong with the folder.
	for _, entry := range entries {
		name := entry.Name()
		// A link may lead to an archive on another volume, which may not be mounted.
		if (entry.IsDir() || entry.Type() == fs.ModeSymlink) && !archive.IsSystemFile(name) && name != archive.LostAndFound {
			names = append(names, name)
		}
	}
	hasManifest := func(name string) bool {
		_, exists, _ := f.Sub(name).SizeOf(archive.ManifestName)
		return exists
	}
	if !slices.ContainsFunc(names, hasManifest) {
		return nil
	}
	return names
}

// ChildrenWith returns the children that hold the tenant. That is the one of its name, if there is one.
// After a rename, the tenant's new name shows only inside its archive.
func (f Folder) ChildrenWith(tenant string, children []string) (found []string, err error) {
	if i := slices.IndexFunc(children, func(name string) bool { return strings.EqualFold(name, tenant) }); i >= 0 {
		return children[i : i+1], nil
	}
	for _, child := range children {
		entries, err := f.FS.ReadDir(f.Path(child))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, Unreadable(err)
		}
		if slices.ContainsFunc(entries, func(entry fs.DirEntry) bool { return entry.Name() == strings.ToLower(tenant) }) {
			found = append(found, child)
		}
	}
	return found, nil
}
