package forget

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"auditshipper/internal/archive/reader"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/platform/durable"
	archivesink "auditshipper/internal/sinks/archive"
)

// addFiles goes through all else in the state's folder. It removes only what auditshipper has put there.
func (p *Plan) addFiles() error {
	copies := p.store.CopyPaths()
	for _, path := range copies {
		// A copy has the id as a key, even if another tenant has that name now.
		found, err := fileMentions(path, append([]string{strings.ToLower(p.ID)}, p.departure.Words...))
		if found || err != nil && !errors.Is(err, fs.ErrNotExist) {
			p.Removed = append(p.Removed, path)
		}
	}
	repairs, err := entriesOf(filepath.Join(p.config.StateDir, archivesink.SetAsideFolder))
	if err != nil {
		return err
	}
	for _, dir := range repairs {
		p.addRepair(dir)
	}
	others, err := entriesOf(p.config.StateDir)
	if err != nil {
		return err
	}
	state := filepath.Join(p.config.StateDir, checkpoint.FileName)
	for _, path := range others {
		name := filepath.Base(path)
		isCopy := slices.ContainsFunc(copies, func(kept string) bool { return sameFile(kept, path) })
		if name != archivesink.SetAsideFolder && !isCopy && !sameFile(state, path) && p.mentions(path) {
			p.keep(path, "it names the tenant or cannot be read, but is no part of the state; remove it yourself")
		}
	}
	return nil
}

func (p *Plan) addRepair(dir string) {
	id := reader.IDOf(dir)
	isFrom := func(own string) bool {
		known := p.archives[own]
		return id != "" && known.Anchor.ID == id || archivesink.IsBackupDirOf(dir, checkpoint.TenantQueue(known.Sink, p.ID))
	}
	if slices.ContainsFunc(p.departure.Archives, isFrom) {
		p.Removed = append(p.Removed, dir)
		return
	}
	mayHoldMore := false
	entries, _ := entriesOf(dir) // mentions reports what cannot be read.
	for _, path := range entries {
		name := filepath.Base(path)
		if p.departure.HasName(name) {
			p.Removed = append(p.Removed, path)
		} else if slices.Contains(p.tenant.aliases(), name) {
			mayHoldMore = true
		}
	}
	if mayHoldMore || p.mentions(dir) {
		p.keep(dir, "what a repair has set aside there names the tenant, and may be evidence for others; remove it once you no longer need it")
	}
}

// mentions reports whether a file or a folder has any of the tenant's words, or cannot be read.
// It passes over what is removed or listed anyway, and over archives.
func (p *Plan) mentions(top string) (found bool) {
	_ = filepath.WalkDir(top, func(path string, entry fs.DirEntry, err error) error {
		_, isArchive := p.archives[path]
		if err == nil && (isArchive || slices.Contains(p.Removed, path) || p.isListed(path)) {
			if entry.IsDir() {
				return fs.SkipDir
			}
			return nil
		}
		if err == nil && entry.Type().IsRegular() {
			found, err = fileMentions(path, p.departure.Words)
		}
		if found || err != nil {
			found = true
			return fs.SkipAll
		}
		return nil
	})
	return found
}

func (p *Plan) isListed(path string) bool {
	return slices.ContainsFunc(p.Places, func(place Place) bool {
		matches, _ := filepath.Match(place.Location, path)
		return matches
	})
}

const searchChunk = 1 << 20

// fileMentions ignores letter case, and takes the words in lower case.
func fileMentions(path string, words []string) (bool, error) {
	file, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer file.Close()
	overlap := 0
	for _, word := range words {
		overlap = max(overlap, len(word))
	}
	chunk := make([]byte, searchChunk+overlap)
	for offset := int64(0); ; offset += searchChunk {
		n, err := file.ReadAt(chunk, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return false, err
		}
		text := bytes.ToLower(chunk[:n])
		if err != nil {
			text = append(text, '\n') // The end of the file ends a word too.
		}
		if slices.ContainsFunc(words, func(word string) bool { return hasWord(text, word) }) {
			return true, nil
		}
		if err != nil {
			return false, nil
		}
	}
}

// hasWord looks only at where the word ends, since in a state's file any byte may come before it.
func hasWord(text []byte, word string) bool {
	const nameCharacters = "abcdefghijklmnopqrstuvwxyz0123456789_-"
	for {
		_, rest, found := bytes.Cut(text, []byte(word))
		if !found || len(rest) == 0 {
			return false
		}
		if strings.IndexByte(nameCharacters, rest[0]) < 0 {
			return true
		}
		text = rest
	}
}

// entriesOf returns paths. A missing folder has none.
func entriesOf(dir string) (paths []string, err error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		paths = append(paths, filepath.Join(dir, entry.Name()))
	}
	return paths, err
}

// sameFile is false for a second hard link, which keeps the old bytes once the first is replaced.
func sameFile(a, b string) bool {
	first, firstErr := filepath.EvalSymlinks(a)
	second, secondErr := filepath.EvalSymlinks(b)
	return firstErr == nil && secondErr == nil && first == second
}

func removeDurably(path string) error {
	if err := os.RemoveAll(path); err != nil {
		return err
	}
	return durable.SyncDir(filepath.Dir(path))
}
