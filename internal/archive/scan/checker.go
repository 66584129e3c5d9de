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

// Span is a part of a file, with the hash that it must have: one frame, or several in a row.
type Span struct {
	Offset, Length int64
	// Events is the number of lines in a span of a data file, or else uncounted.
	Events int64
	sum    [sha256.Size]byte
}

// uncounted is for a file that a seal lists, since a seal has one count for all its files.
const uncounted = -1

// SpanOf returns the frame's span. If the frame's hash is not in lower-case hex, no bytes match it.
func SpanOf(f archive.Frame) Span {
	span := Span{Offset: f.Offset, Length: f.Length, Events: int64(f.Events)}
	if archive.IsHexSum(f.SHA256) {
		_, _ = hex.Decode(span.sum[:], []byte(f.SHA256))
	}
	return span
}

// SpanOfSealed returns the span of all of a file that a seal lists.
func SpanOfSealed(f archive.SealedFile) Span {
	return SpanOf(archive.Frame{Length: f.Bytes, Events: uncounted, SHA256: f.SHA256})
}

func spanOfAll(content []byte) Span {
	return Span{Length: int64(len(content)), sum: sha256.Sum256(content)}
}

// End is the offset after its last byte.
func (s Span) End() int64 { return s.Offset + s.Length }

// ChunkBytes is how much of a span is in memory at once.
const ChunkBytes = 1 << 20

var chunkBuffers = sync.Pool{New: func() any { return new([ChunkBytes]byte) }}

const (
	notRegular = "it is no longer a regular file"
	missing    = "it is missing, and no retention has removed it"
)

var errCut = errors.New("cut")

// Checker compares the spans of one file with their hashes.
type Checker struct {
	name    string
	file    File
	size    int64
	openErr error
	// buffer is nil until a chunk is read.
	buffer *[ChunkBytes]byte
}

// NewChecker opens a file. If that fails, Check says why.
func (f Folder) NewChecker(name string) *Checker {
	c := &Checker{name: name}
	c.file, c.size, c.openErr = f.Open(name)
	return c
}

// Close releases the file. The last chunk is no longer valid after it.
func (c *Checker) Close() {
	if c.openErr == nil {
		_ = c.file.Close() // It was only read.
	}
	c.releaseBuffer()
}

func (c *Checker) releaseBuffer() {
	if c.buffer != nil {
		chunkBuffers.Put(c.buffer)
		c.buffer = nil
	}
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
		return c.fault(archive.Removed, missing), nil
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
		chunk, err := c.readChunk(offset, span.End())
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

// readChunk returns, unchecked, the first chunk of the bytes from offset to end.
// The chunk is valid until the next one is read.
func (c *Checker) readChunk(offset, end int64) ([]byte, error) {
	if c.buffer == nil {
		c.buffer = chunkBuffers.Get().(*[ChunkBytes]byte)
	}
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

// LoadSpan returns the span's bytes, or else its fault. It reuses buffer.
func (f Folder) LoadSpan(name string, span Span, buffer []byte) ([]byte, *archive.Fault, error) {
	buffer = buffer[:0]
	fault, err := f.CheckSpan(name, span, func(chunk []byte) {
		buffer = slices.Grow(buffer, int(span.Length)-len(buffer))
		buffer = append(buffer, chunk...)
	})
	return buffer, fault, err
}

// LoadFrame is LoadSpan for a frame.
func (f Folder) LoadFrame(frame archive.Frame, buffer []byte) ([]byte, *archive.Fault, error) {
	return f.LoadSpan(frame.File, SpanOf(frame), buffer)
}
