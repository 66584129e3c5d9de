package scan

import (
	"bytes"
	"errors"
	"hash/maphash"
	"io"

	"auditshipper/internal/archive"
)

// Open returns the span's bytes if they match their hash, or else the fault.
// The bytes can be read until the checker is used again.
func (c *Checker) Open(span Span) (io.Reader, *archive.Fault, error) {
	if span.Length <= ChunkBytes {
		var content []byte
		fault, err := c.Check(span, func(chunk []byte) { content = chunk })
		if fault != nil || err != nil {
			return nil, fault, err
		}
		return bytes.NewReader(content), nil, nil
	}
	long := &longSpan{checker: c, offset: span.Offset, end: span.End(), seed: maphash.MakeSeed()}
	fault, err := c.Check(span, func(chunk []byte) {
		long.chunkHashes = append(long.chunkHashes, maphash.Bytes(long.seed, chunk))
	})
	if fault != nil || err != nil {
		return nil, fault, err
	}
	return long, nil, nil
}

// longSpan reads a span a second time, after its check, since it is too long to
// keep in memory. It compares each chunk with a quick hash from the first
// reading. The seed is secret, so a file that has changed meanwhile gives no
// unchecked byte.
type longSpan struct {
	checker *Checker
	seed    maphash.Seed
	// chunkHashes is for the chunks that are left, from offset to end.
	chunkHashes []uint64
	offset, end int64
	unread      []byte
}

var errChanged = errors.New("changed")

func (s *longSpan) Read(into []byte) (int, error) {
	if len(s.unread) == 0 {
		if s.offset == s.end {
			return 0, io.EOF
		}
		chunk, err := s.checker.readChunk(s.offset, s.end)
		if err != nil {
			return 0, err
		}
		if maphash.Bytes(s.seed, chunk) != s.chunkHashes[0] {
			return 0, errChanged
		}
		s.unread, s.chunkHashes = chunk, s.chunkHashes[1:]
		s.offset += int64(len(chunk))
	}
	n := copy(into, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}
