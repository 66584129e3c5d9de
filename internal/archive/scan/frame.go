package scan

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"auditshipper/internal/archive"
)

// Span is a part of a file, with the hash that it must have. It stands for a
// Frame, in less memory, or for a whole file that a seal lists.
type Span struct {
	Offset, Length int64
	seq            int64
	Events         int32
	FromSeal       bool
	sum            [sha256.Size]byte
}

// SpanOf returns the frame's span. If the frame's hash is not in lower-case hex, no bytes match it.
func SpanOf(f archive.Frame) Span {
	span := Span{Offset: f.Offset, Length: f.Length, seq: f.Seq, Events: int32(f.Events)}
	if archive.IsHexSum(f.SHA256) {
		_, _ = hex.Decode(span.sum[:], []byte(f.SHA256))
	}
	return span
}

// SpanOfSealed returns the span of all of a file that a seal lists.
func SpanOfSealed(f archive.SealedFile) Span {
	span := SpanOf(archive.Frame{Length: f.Bytes, SHA256: f.SHA256})
	span.FromSeal = true
	return span
}

// End is the offset after its last byte.
func (s Span) End() int64 { return s.Offset + s.Length }

// AsFrame undoes SpanOf.
func (s Span) AsFrame(file archive.File) archive.Frame {
	return archive.Frame{
		File: file.Name(), Target: file, Offset: s.Offset, Length: s.Length,
		Events: int(s.Events), SHA256: hex.EncodeToString(s.sum[:]), Seq: s.seq,
	}
}

// ChunkBytes is how much of a span is in memory at once.
const ChunkBytes = 1 << 20

var chunkBuffers = sync.Pool{New: func() any { return new([ChunkBytes]byte) }}

const notRegular = "it is no longer a regular file"

var errCut = errors.New("cut")

// Checker compares the spans of one file with their hashes. Every command that
// reads a folder judges its bytes by this code.
type Checker struct {
	name    string
	file    File
	size    int64
	openErr error
	buffer  *[ChunkBytes]byte
}

// NewChecker opens a file. If that fails, Check says why.
func (f Folder) NewChecker(name string) *Checker {
	c := &Checker{name: name, buffer: chunkBuffers.Get().(*[ChunkBytes]byte)}
	c.file, c.size, c.openErr = f.Open(name)
	return c
}

// Close releases the file. The last chunk is no longer valid after it.
func (c *Checker) Close() {
	if c.openErr == nil {
		_ = c.file.Close() // It was only read.
	}
	chunkBuffers.Put(c.buffer)
}

// Check returns a fault if the span is missing, cut or changed, and an error if
// the disk cannot be read. It passes each chunk to use, which may be nil. The
// caller may trust those chunks only after Check has found nothing wrong.
func (c *Checker) Check(span Span, use func(chunk []byte)) (*archive.Fault, error) {
	matches, err := c.matches(span, use)
	switch {
	case errors.Is(err, ErrNotRegular):
		return c.fault(archive.Changed, notRegular), nil
	case IsAbsent(err):
		return c.fault(archive.Removed, "it is missing, and no retention has removed it"), nil
	case errors.Is(err, errCut):
		return c.fault(archive.Cut, fmt.Sprintf("it has %d bytes, and should have at least %d", c.size, span.End())), nil
	case err != nil:
		return nil, Unreadable(err)
	case !matches:
		return c.fault(archive.Changed, fmt.Sprintf("the bytes from %d to %d do not match their hash", span.Offset, span.End())), nil
	}
	return nil, nil
}

func (c *Checker) fault(kind archive.FaultKind, detail string) *archive.Fault {
	return &archive.Fault{File: c.name, Kind: kind, Detail: detail}
}

func (c *Checker) matches(span Span, use func(chunk []byte)) (bool, error) {
	if c.openErr != nil {
		return false, c.openErr
	}
	if c.size < span.End() {
		return false, errCut
	}
	sum := sha256.New()
	for offset := span.Offset; offset < span.End(); offset += ChunkBytes {
		chunk, err := c.ReadChunk(offset, span.End())
		if err != nil {
			return false, err
		}
		sum.Write(chunk)
		if use != nil {
			use(chunk)
		}
	}
	return bytes.Equal(sum.Sum(nil), span.sum[:]), nil
}

// ReadChunk returns, unchecked, the first chunk of the bytes from offset to end.
// The chunk is valid until the next one is read.
func (c *Checker) ReadChunk(offset, end int64) ([]byte, error) {
	chunk := c.buffer[:min(ChunkBytes, end-offset)]
	_, err := c.file.ReadAt(chunk, offset)
	if errors.Is(err, io.EOF) {
		return nil, errCut
	}
	return chunk, err
}

// CheckSpan is Check for a file that is opened for this span alone.
func (f Folder) CheckSpan(name string, span Span, use func(chunk []byte)) (*archive.Fault, error) {
	checker := f.NewChecker(name)
	defer checker.Close()
	return checker.Check(span, use)
}

// LoadFrame returns the frame's bytes, or else its fault. It reuses buffer.
func (f Folder) LoadFrame(frame archive.Frame, buffer []byte) ([]byte, *archive.Fault, error) {
	buffer = buffer[:0]
	fault, err := f.CheckSpan(frame.File, SpanOf(frame), func(chunk []byte) {
		buffer = slices.Grow(buffer, int(frame.Length)-len(buffer))
		buffer = append(buffer, chunk...)
	})
	return buffer, fault, err
}
