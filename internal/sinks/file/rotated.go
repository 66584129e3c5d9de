package file

import (
	"compress/gzip"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"auditshipper/internal/platform/durable"
)

// candidate is a sibling that may hold what was written before a rotation.
type candidate struct {
	path     string
	identity durable.Identity
	comparison
}

// recoverRotated returns how many expected bytes, in whole lines, are safe in
// a rotated file. When unsure it returns less, so lines may repeat but none is lost.
func (s *sink) recoverRotated(ctx context.Context, share *share, folders *folders) (int, error) {
	holder, err := s.findRenamed(share, folders)
	if err == nil && !holder.anchored {
		holder, err = s.findCopy(ctx, share, folders)
	}
	kept := 0
	if err == nil && holder.matched > 0 {
		kept, err = s.makeRotatedDurable(holder, share)
	}
	if errors.Is(err, errMoved) || errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) {
		return 0, nil
	}
	return kept, err
}

// findRenamed looks for the marked file itself under another name.
func (s *sink) findRenamed(share *share, folders *folders) (candidate, error) {
	m := share.mark
	siblings, err := folders.withInode(share.path, m.File.Inode)
	if err != nil {
		return candidate{}, err
	}
	for _, name := range siblings {
		// With neither anchor nor birth time, only the name speaks against a reused inode.
		if m.Offset == 0 && m.File.Born == 0 && !folders.pattern.isRotation(name, filepath.Base(share.path)) {
			continue
		}
		found, err := s.examine(filepath.Join(filepath.Dir(share.path), name), share)
		if err != nil || found.identity == m.File && !isGzip(name) {
			return found, err
		}
	}
	return candidate{}, nil
}

// findCopy looks among the rotations made since the mark. Content cannot tell
// the true copy from a lookalike, so of several it takes the one that holds least.
func (s *sink) findCopy(ctx context.Context, share *share, folders *folders) (candidate, error) {
	rotations, err := folders.rotations(share.path)
	if err != nil {
		return candidate{}, err
	}
	var least candidate
	for _, info := range rotations {
		if err := ctx.Err(); err != nil {
			return candidate{}, err
		}
		if info.ModTime().UnixNano() < share.mark.NotBefore {
			continue
		}
		found, err := s.examine(filepath.Join(filepath.Dir(share.path), info.Name()), share)
		if err != nil {
			return candidate{}, err
		}
		if found.matched == len(share.expected()) && !found.atEnd {
			// The sink wrote nothing after this batch, so these are older, identical lines.
			continue
		}
		if found.anchored && (!least.anchored || found.matched < least.matched) {
			least = found
		}
	}
	return least, nil
}

func isGzip(name string) bool { return strings.HasSuffix(name, ".gz") }

func (s *sink) examine(path string, share *share) (candidate, error) {
	file, err := s.disk.OpenFile(path, os.O_RDONLY, 0)
	if err != nil {
		return candidate{}, err
	}
	defer release(file)
	found := candidate{path: path}
	found.identity, err = file.Identity()
	if err != nil {
		return candidate{}, err
	}
	if isGzip(path) {
		found.comparison = compareGzip(file, share)
		return found, nil
	}
	found.comparison, err = compareFile(file, share)
	return found, err
}

// compareGzip believes only a stream that it has read to its checksum. Any
// other may still be the true copy, and counts as one that holds nothing.
func compareGzip(file io.Reader, share *share) comparison {
	doubtful := comparison{anchored: true}
	content, err := gzip.NewReader(file)
	if err != nil {
		return doubtful
	}
	if _, err := io.CopyN(io.Discard, content, anchorStart(share.mark.Offset)); err != nil && !errors.Is(err, io.EOF) {
		return doubtful
	}
	found, err := compare(content, share)
	if err != nil || found.anchored && !found.atEnd {
		return doubtful
	}
	return found
}

// makeRotatedDurable makes the holder's lines durable, completing a torn last one
// where it can, and returns their length.
func (s *sink) makeRotatedDurable(holder candidate, share *share) (int, error) {
	flag, kept := os.O_RDWR, lineStart(share.expected(), holder.matched)
	if isGzip(holder.path) {
		flag = os.O_RDONLY
	} else if holder.atEnd {
		kept = lineEnd(share.expected(), holder.matched)
	}
	file, err := s.openAs(holder.path, holder.identity, flag)
	if err != nil {
		return 0, err
	}
	defer release(file)
	if isGzip(holder.path) {
		err = file.Sync()
	} else {
		err = s.makeDurable(holder.path, file, share, kept)
		if err == nil {
			err = s.confirmUncompressed(holder.path, file)
		}
	}
	if err != nil {
		return 0, err
	}
	return kept, s.disk.SyncDir(filepath.Dir(holder.path))
}

// confirmUncompressed returns errMoved if a compressor has begun on the file:
// it may have read to the end before our last bytes came, and will delete it.
func (s *sink) confirmUncompressed(path string, file durable.File) error {
	for _, extension := range []string{".gz", ".bz2", ".xz", ".zst", ".lz4"} {
		if _, err := s.disk.Stat(path + extension); err == nil {
			return errMoved
		}
	}
	return s.confirm(path, file, 0)
}
