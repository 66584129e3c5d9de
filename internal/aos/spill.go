package aos

import (
	"bytes"
	"fmt"
	"os"
	"slices"

	"github.com/klauspost/compress/s2"

	"auditshipper/internal/platform/tempfile"
)

// spill keeps pieces of a body in a temporary file. They are compressed, since the
// folder for such files is often in memory. A piece that cannot be written stays
// in memory, because a full or read-only folder must not cost a page.
type spill struct {
	// file is nil where none could be made.
	file   *os.File
	size   int64
	pieces []spilledPiece
	buffer []byte
}

// spilledPiece is either held, or the next length bytes of the file.
type spilledPiece struct {
	held   []byte
	length int
}

func newSpill() *spill {
	file, _ := tempfile.Create("auditshipper-page-") // Without one, the pieces stay in memory.
	return &spill{file: file}
}

func (s *spill) add(piece []byte) {
	s.buffer = s2.Encode(s.buffer[:cap(s.buffer)], piece)
	if s.file != nil {
		if _, err := s.file.WriteAt(s.buffer, s.size); err == nil {
			s.size += int64(len(s.buffer))
			s.pieces = append(s.pieces, spilledPiece{length: len(s.buffer)})
			return
		}
	}
	s.pieces = append(s.pieces, spilledPiece{held: bytes.Clone(s.buffer)})
}

// appendTo appends the pieces in order.
func (s *spill) appendTo(whole []byte) ([]byte, error) {
	var offset int64
	var piece []byte
	for _, spilled := range s.pieces {
		var err error
		compressed := spilled.held
		if compressed == nil {
			s.buffer = slices.Grow(s.buffer[:0], spilled.length)[:spilled.length]
			compressed = s.buffer
			_, err = s.file.ReadAt(compressed, offset)
			offset += int64(spilled.length)
		}
		if err == nil {
			piece, err = s2.Decode(piece[:cap(piece)], compressed)
		}
		if err != nil {
			return nil, fmt.Errorf("cannot read a large page back from its temporary file: %w", err)
		}
		whole = append(whole, piece...)
	}
	return whole, nil
}

func (s *spill) close() {
	if s.file != nil {
		_ = s.file.Close()
	}
}
