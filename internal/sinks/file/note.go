package file

import (
	"bytes"
	"crypto/sha256"
	"encoding/gob"
	"errors"
	"io"

	"auditshipper/internal/platform/durable"
)

// anchorSize is how many bytes before an offset vouch for the place.
const anchorSize = 4096

// mark says where a share is about to be appended. The journal stores it by
// its fields' names.
type mark struct {
	// Elsewhere is how many bytes of the share's lines are safe in other places,
	// and ElsewhereSum is their hash, since a restart may change the format.
	Elsewhere    int
	ElsewhereSum []byte

	File   durable.Identity
	Offset int64
	// Anchor is the hash of the bytes just before Offset.
	Anchor []byte
	// Separate is set where those bytes do not end a line.
	Separate bool
	// NotBefore is the earliest modification time, in Unix nanoseconds, of a
	// copy that was made after this mark.
	NotBefore int64
}

func (m mark) placed() bool { return m.Anchor != nil }

func sum(text []byte) []byte {
	hash := sha256.Sum256(text)
	return hash[:]
}

// anchorStart returns where the anchor before offset begins.
func anchorStart(offset int64) int64 { return max(0, offset-anchorSize) }

// readAnchor returns the bytes before offset, or fewer where the file is shorter.
func readAnchor(file io.ReaderAt, offset int64) ([]byte, error) {
	anchor := make([]byte, offset-anchorStart(offset))
	n, err := file.ReadAt(anchor, anchorStart(offset))
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return anchor[:n], err
}

func encodeNote(shares []*share) ([]byte, error) {
	marks := make(map[string]mark, len(shares))
	for _, share := range shares {
		marks[share.path] = share.mark
	}
	var note bytes.Buffer
	err := gob.NewEncoder(&note).Encode(marks)
	return note.Bytes(), err
}

// applyNote gives each share the mark that the note has for it, if that still fits.
func applyNote(note []byte, shares []*share) error {
	if note == nil {
		return nil
	}
	var marks map[string]mark
	if err := gob.NewDecoder(bytes.NewReader(note)).Decode(&marks); err != nil {
		return err
	}
	for _, share := range shares {
		m, lines := marks[share.path], share.lines()
		if m.Elsewhere == 0 || m.Elsewhere <= len(lines) && bytes.Equal(m.ElsewhereSum, sum(lines[:m.Elsewhere])) {
			share.mark = m
		}
	}
	return nil
}
