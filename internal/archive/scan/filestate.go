package scan

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"

	"auditshipper/internal/archive"
)

// FileState is what the manifest says of one file, and what was found in that file.
type FileState struct {
	archive.File
	Size, Events int64
	// FirstSeq is the entry that began it.
	FirstSeq int64
	// Fault is the first that was found.
	Fault *archive.Fault
	// Lost counts the events that the last repair could not bring back.
	Lost int
	// Spans holds the bytes that may be read: they have matched their hashes, and a
	// trusted entry lists them. A sound file has one span.
	Spans []Span
	// Frames holds all that the chain lists, if the index keeps them for this file.
	Frames []archive.Frame
	// LastSeal is for a file of seals. It has no length unless the last line is a seal.
	LastSeal Span
	// Owners is for a file of seals too. It holds each tenant id that one of them names.
	Owners []string

	// seal is LastSeal, once that has passed its checks.
	seal *archive.Seal
	// sum is the running hash of the last span. It is dropped when the day is packed.
	sum hash.Hash
}

// setFault notes a fault, unless the file already has one.
func (s *FileState) setFault(kind archive.FaultKind, format string, args ...any) {
	if s.Fault == nil {
		s.Fault = &archive.Fault{File: s.Name(), Kind: kind, Detail: fmt.Sprintf(format, args...)}
	}
}

// IsSound reports whether all of the file may be read.
func (s *FileState) IsSound() bool {
	return s.Fault == nil && len(s.Spans) == 1 && s.Spans[0].Length == s.Size
}

// AsSealed returns a sound file as a seal lists it.
func (s *FileState) AsSealed() archive.SealedFile {
	return archive.SealedFile{File: s.Name(), Bytes: s.Size, SHA256: hex.EncodeToString(s.Spans[0].sum[:])}
}

func (s *FileState) continuesLastSpan(f archive.Frame) bool {
	return len(s.Spans) > 0 && s.Spans[len(s.Spans)-1].End() == f.Offset
}

// hashUpTo returns a hash to write the frame to. It is a copy, since the frame may fail its check.
func (s *FileState) hashUpTo(f archive.Frame, checker *Checker) (hash.Hash, *archive.Fault, error) {
	if !s.continuesLastSpan(f) {
		return sha256.New(), nil, nil
	}
	if s.sum != nil {
		copied, _ := s.sum.(hash.Cloner).Clone() // SHA-256 can always be cloned.
		return copied, nil, nil
	}
	sum := sha256.New()
	fault, err := checker.Check(s.Spans[len(s.Spans)-1], func(chunk []byte) { sum.Write(chunk) })
	return sum, fault, err
}

// addSpan joins a frame to the span before it, so that memory grows with the files and not with the polls.
func (s *FileState) addSpan(f archive.Frame, sum hash.Hash) {
	if !s.continuesLastSpan(f) {
		s.Spans = append(s.Spans, Span{Offset: f.Offset})
	}
	last := &s.Spans[len(s.Spans)-1]
	last.Length += f.Length
	last.Events += int64(f.Events)
	sum.Sum(last.sum[:0])
	s.sum = sum
}
