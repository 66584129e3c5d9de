package archive

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/klauspost/compress/zstd"
)

// Span is a frame in less room, or all of a file that a seal covers.
type Span struct {
	Offset, Length, seq int64
	Events              int32
	FromSeal            bool
	sum                 [32]byte
}

func SpanOf(f Frame) Span {
	s := Span{Offset: f.Offset, Length: f.Length, seq: f.Seq, Events: int32(f.Events)}
	if hex.DecodedLen(len(f.SHA256)) == len(s.sum) {
		_, _ = hex.Decode(s.sum[:], []byte(f.SHA256)) // What is no hash matches nothing.
	}
	return s
}

func (s Span) AsFrame(file File) Frame {
	return Frame{File: file.Name(), Offset: s.Offset, Length: s.Length, Events: int(s.Events), SHA256: hex.EncodeToString(s.sum[:]), Seq: s.seq, Target: file}
}

func (f SealedFile) asSpan() Span {
	s := SpanOf(Frame{Length: f.Bytes, SHA256: f.SHA256})
	s.FromSeal = true
	return s
}

var (
	errCut     = errors.New("cut")
	errChanged = errors.New("changed")
)

// readFrame returns the frame's bytes if they match its hash, reusing buffer.
func readFrame(file io.ReaderAt, size int64, f Frame, buffer []byte) ([]byte, error) {
	if size < f.End() {
		return buffer, errCut
	}
	buffer = slices.Grow(buffer[:0], int(f.Length))[:f.Length]
	if _, err := file.ReadAt(buffer, f.Offset); errors.Is(err, io.EOF) {
		return buffer, errCut
	} else if err != nil {
		return buffer, err
	}
	if !f.Matches(buffer) {
		return buffer, errChanged
	}
	return buffer, nil
}

// LoadFrame returns the frame's bytes, or else the fault that spoils them.
func (f Folder) LoadFrame(wanted Frame, buffer []byte) ([]byte, *Fault, error) {
	file, size, err := f.Open(wanted.File)
	if err == nil {
		defer file.Close()
		buffer, err = readFrame(file, size, wanted, buffer)
	}
	fault, err := faultOf(wanted, size, err)
	return buffer, fault, err
}

const notAFile = "it is no longer a regular file"

// faultOf tells a frame that is spoiled from a disk that cannot be read.
func faultOf(wanted Frame, size int64, err error) (*Fault, error) {
	switch {
	case err == nil:
		return nil, nil
	case errors.Is(err, ErrNotRegular):
		return &Fault{wanted.File, Changed, notAFile}, nil
	case IsAbsent(err):
		return &Fault{wanted.File, Removed, "it is missing, and no retention has removed it"}, nil
	case errors.Is(err, errCut):
		return &Fault{wanted.File, Cut, fmt.Sprintf("it has %d bytes, and should have at least %d", size, wanted.End())}, nil
	case errors.Is(err, errChanged):
		return &Fault{wanted.File, Changed, fmt.Sprintf("the bytes from %d to %d do not match their hash", wanted.Offset, wanted.End())}, nil
	}
	return nil, Unreadable(err)
}

// IsForged reports whether a well-formed frame stands in the place of an
// announced one that has failed its hash. No crash leaves that.
func (f Folder) IsForged(announced Frame) bool {
	file, size, err := f.Open(announced.File)
	if err != nil {
		return false
	}
	defer file.Close()
	found, err := io.ReadAll(io.NewSectionReader(file, announced.Offset, max(min(size, announced.End())-announced.Offset, 0)))
	if err != nil || announced.Matches(found) {
		return false
	}
	switch announced.Target.Kind {
	case SealFile:
		line, _, whole := bytes.Cut(found, []byte("\n"))
		_, err := ParseSeal(line)
		return whole && err == nil
	case MonthIndexFile:
		return false
	}
	length := zstdLength(found)
	r := lineReaders.Get().(*lineReader)
	defer lineReaders.Put(r)
	if length == 0 || r.zstd.Reset(bytes.NewReader(found[:length])) != nil {
		return false
	}
	_, err = io.Copy(io.Discard, r.zstd)
	return err == nil
}

// zstdLength returns the length of the first frame, or 0 if that has no end.
func zstdLength(content []byte) int {
	const blockHeader, runLengthBlock, checksum = 3, 1, 4
	var header zstd.Header
	if header.Decode(content) != nil || header.Skippable {
		return 0
	}
	for at := header.HeaderSize; at+blockHeader <= len(content); {
		block := int(content[at]) | int(content[at+1])<<8 | int(content[at+2])<<16
		last, size := block&1 == 1, block>>3
		if block>>1&3 == runLengthBlock {
			size = 1
		}
		if at += blockHeader + size; last && header.HasCheckSum {
			at += checksum
		}
		if last && at <= len(content) {
			return at
		}
	}
	return 0
}
