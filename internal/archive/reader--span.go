package archive

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"hash/maphash"
	"io"
	"sync"
)

// chunkBytes is how much of a span is in memory at once.
const chunkBytes = 1 << 20

// spanChecker reads a long span twice: for its hash, and then for use. It knows
// each chunk again by a quick hash with a secret seed, so that a file which
// changes between the two gives no unchecked byte.
type spanChecker struct {
	seed   maphash.Seed
	buffer []byte
	file   io.ReaderAt
	// chunks holds the quick hashes of what is left, from offset to end.
	chunks      []uint64
	offset, end int64
	unread      []byte
}

var spanCheckers = sync.Pool{New: func() any { return &spanChecker{seed: maphash.MakeSeed(), buffer: make([]byte, chunkBytes)} }}

// check returns a reader that is valid until the next check.
func (c *spanChecker) check(file io.ReaderAt, size int64, s Span) (io.Reader, error) {
	c.file, c.offset, c.end, c.chunks = file, s.Offset, s.Offset+s.Length, c.chunks[:0]
	if size < c.end {
		return nil, errCut
	}
	sum := sha256.New()
	for c.offset < c.end {
		if err := c.load(); err != nil {
			return nil, err
		}
		if sum.Write(c.unread); s.Length > chunkBytes {
			c.chunks = append(c.chunks, maphash.Bytes(c.seed, c.unread))
		}
	}
	if !bytes.Equal(sum.Sum(nil), s.sum[:]) {
		return nil, errChanged
	}
	if s.Length > chunkBytes {
		c.offset, c.unread = s.Offset, nil
	}
	return c, nil
}

func (c *spanChecker) load() error {
	c.unread = c.buffer[:min(chunkBytes, c.end-c.offset)]
	_, err := c.file.ReadAt(c.unread, c.offset)
	if c.offset += int64(len(c.unread)); errors.Is(err, io.EOF) {
		return errCut
	}
	return err
}

func (c *spanChecker) Read(into []byte) (int, error) {
	if len(c.unread) == 0 {
		if c.offset == c.end {
			return 0, io.EOF
		}
		err := c.load()
		if err == nil && maphash.Bytes(c.seed, c.unread) != c.chunks[0] {
			err = errChanged
		}
		if err != nil {
			c.unread = nil
			return 0, err
		}
		c.chunks = c.chunks[1:]
	}
	n := copy(into, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}
