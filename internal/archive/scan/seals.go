package scan

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"unique"

	"auditshipper/internal/archive"
)

// checkSealFrame checks a line of a file of seals, which has matched its hash.
func (x *FileIndex) checkSealFrame(seals *FileState, f archive.Frame, isSeal bool) error {
	content, fault, err := x.folder.loadSeal(f)
	switch {
	case err != nil:
		return err
	case fault != nil:
		seals.setFault(fault.Kind, "%s", fault.Detail)
		x.frameFailed = true
	case isSeal:
		seals.seal, err = x.CheckSeal(seals.File, content)
		if err != nil {
			seals.setFault(archive.Changed, "its seal %v", err)
			return nil
		}
		if !slices.Contains(seals.Owners, seals.seal.Owner()) {
			seals.Owners = append(seals.Owners, seals.seal.Owner())
		}
		x.noteOwner(seals.Tenant, seals.seal.Owner())
	case !archive.IsUnsealLine(content):
		seals.setFault(archive.Changed, "line %d of the manifest is no seal entry, and yet adds something other than an unsealed line to it", f.Seq)
	}
	return nil
}

func (f Folder) loadSeal(frame archive.Frame) ([]byte, *archive.Fault, error) {
	if frame.Length > archive.MaxSealBytes {
		return nil, &archive.Fault{File: frame.File, Kind: archive.Changed, Detail: fmt.Sprintf("its seal is longer than the limit of %d MiB", archive.MaxSealBytes>>20)}, nil
	}
	return f.LoadFrame(frame, nil)
}

// CheckSeal returns the seal if it is possible at this point of the chain. The
// writer asks the same of each seal before it writes it.
func (x *FileIndex) CheckSeal(file archive.File, content []byte) (*archive.Seal, error) {
	seal, err := parseSeal(file, content)
	switch {
	case err != nil:
		return nil, err
	case x.Chain.ID == "" && len(x.Chain.Faults) > 0: // The first line is at fault, so the id and the key are not known.
	case seal.Archive != x.Chain.ID:
		return nil, errAnotherArchive
	case !x.Chain.keyUnknown && !bytes.Equal(seal.Key, x.Chain.Key):
		return nil, errors.New("is not signed by the key that was in force")
	}
	if err := x.compareWithFiles(seal); err != nil {
		return nil, err
	}
	return seal, nil
}

var errAnotherArchive = errors.New("is from another archive")

func parseSeal(file archive.File, content []byte) (*archive.Seal, error) {
	seal, err := archive.ParseSeal(file, content)
	if err != nil {
		return nil, err
	}
	// Thousands of seals share these texts.
	seal.Archive, seal.API, seal.Tenant = unique.Make(seal.Archive).Value(), unique.Make(seal.API).Value(), unique.Make(seal.Tenant).Value()
	return seal, nil
}

// foldersOf returns a seal's own folder first, and then the others whose files it lists.
func foldersOf(seal *archive.Seal) []string {
	folders := []string{seal.Tenant}
	for _, listed := range seal.Files {
		if folder := listed.Target().Tenant; !slices.Contains(folders, folder) {
			folders = append(folders, folder)
		}
	}
	return folders
}

// sealable returns the files that the chain lists for a folder's day, and that its seal must list.
func (x *FileIndex) sealable(day archive.TenantDay) []*FileState {
	return slices.DeleteFunc(x.FilesOf(day), func(state *FileState) bool { return !state.IsSealable() || state.Size == 0 })
}

// compareWithFiles requires that the seal lists exactly its day's files, as they are now.
func (x *FileIndex) compareWithFiles(seal *archive.Seal) error {
	for _, folder := range foldersOf(seal) {
		for _, state := range x.sealable(archive.TenantDay{Tenant: folder, Day: seal.Day}) {
			if !slices.ContainsFunc(seal.Files, func(listed archive.SealedFile) bool { return listed.File == state.Name() }) {
				return fmt.Errorf("leaves out %s", state.Name())
			}
		}
	}
	var lines int64
	for _, listed := range seal.Files {
		state := x.Find(listed.Target())
		switch {
		case !x.scope(listed.Target()):
			lines += int64(seal.Events) // It may hold them all.
			continue
		// A file that is at fault is reported under its own name.
		case state == nil || state.Size != listed.Bytes || state.IsSound() && state.AsSealed() != listed:
			return fmt.Errorf("does not match %s", listed.File)
		}
		lines += state.Events
	}
	// An event can be in two files, and counts once. ReadDay makes the exact count.
	if events := int64(seal.Events); events > lines || events < lines && len(seal.Files) == 1 {
		return fmt.Errorf("counts %d events, and its files hold %d", events, lines)
	}
	return nil
}

// ownSeal returns the last seal in a folder's day, if no file that it covers has changed since.
func (x *FileIndex) ownSeal(day archive.TenantDay) *archive.Seal {
	seals := x.Find(archive.SealFileOf(day.Tenant, day.Day))
	if seals == nil || seals.seal == nil || seals.Fault != nil || x.compareWithFiles(seals.seal) != nil {
		return nil
	}
	return seals.seal
}

// SealOf returns the seal that counts for a folder's day, or nil.
//
// A renamed tenant has several folders. Its day is sealed only if it is sealed in
// each of them that has a part of it, since a late record goes to the newest name.
func (x *FileIndex) SealOf(day archive.TenantDay) *archive.Seal {
	seal := x.ownSeal(day)
	if seal == nil {
		return nil
	}
	listed := foldersOf(seal)
	for _, folder := range slices.Concat(listed, x.foldersByOwner[seal.Owner()]) {
		other := archive.TenantDay{Tenant: folder, Day: day.Day}
		if other == day || len(x.sealable(other)) == 0 {
			continue
		}
		theirs := x.ownSeal(other)
		if theirs == nil || theirs.Owner() != seal.Owner() && slices.Contains(listed, folder) {
			return nil
		}
	}
	return seal
}

// noteOwner records that a seal in the folder names a tenant id.
func (x *FileIndex) noteOwner(folder, id string) {
	x.owners[folder] = id
	if !slices.Contains(x.foldersByOwner[id], folder) {
		x.foldersByOwner[id] = append(x.foldersByOwner[id], folder)
	}
}

// loadOwners reads the last seal of each folder that has none in scope.
func (x *FileIndex) loadOwners() error {
	for folder, f := range x.lastSeals {
		if x.owners[folder] != "" {
			continue
		}
		content, fault, err := x.folder.loadSeal(f)
		if err != nil {
			return err
		}
		if seal, err := parseSeal(f.Target, content); fault == nil && err == nil {
			x.noteOwner(folder, seal.Owner())
		}
	}
	return nil
}
