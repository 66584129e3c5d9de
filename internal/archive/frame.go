package archive

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/klauspost/compress/zstd"
)

// Frame is a range of bytes that one entry adds to a file. In a data file it is one zstd frame.
type Frame struct {
	File   string `json:"file"`
	Offset int64  `json:"offset"`
	Length int64  `json:"length"`
	Events int    `json:"events,omitempty"`
	SHA256 string `json:"sha256"`
	// Seq is that of the entry that lists it.
	Seq int64 `json:"-"`

	Target File `json:"-"`
}

func (f Frame) End() int64 { return f.Offset + f.Length }

// Matches reports whether content is the frame's.
func (f Frame) Matches(content []byte) bool { return HexSum(content) == f.SHA256 }

// KeptDay is the day from which the frame's retention runs.
func (f Frame) KeptDay() time.Time { return KeptDay(f.File) }

// ReadFrame returns the frame's bytes, reusing buffer. It fails with ErrDamaged
// if they are absent, cut or changed.
func (r *Reader) ReadFrame(f Frame, buffer []byte) ([]byte, error) {
	buffer, fault, err := r.LoadFrame(f, buffer)
	if fault != nil {
		err = r.Explain(*fault)
	}
	return buffer, err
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
	file, size, err := f.openRegular(wanted.File, os.O_RDONLY)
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
	file, size, err := f.openRegular(announced.File, os.O_RDONLY)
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

// ReadSmall reads a file of seals, a roster or an export's note.
func (f Folder) ReadSmall(name string) ([]byte, error) {
	file, _, err := f.openRegular(name, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, MaxLineBytes))
}
