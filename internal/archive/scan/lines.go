package scan

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"

	"auditshipper/internal/archive"
)

const (
	// idStart and the 32 hex digits of an id begin each line.
	idStart = `{"id":"`
	idEnd   = len(idStart) + 32
	// longLineBytes is the most of a line that is kept before its length is known.
	longLineBytes = 4 << 20
)

var (
	// ErrNoEvent is for a line that is no event. It is ErrDamaged.
	ErrNoEvent  = fmt.Errorf("%w: a line is not an event", archive.ErrDamaged)
	errLongLine = fmt.Errorf("%w: a line is longer than the limit of %d MiB", archive.ErrDamaged, archive.MaxEventBytes>>20)
)

// Visitor sees what a data file holds. Each part may be nil, and its argument is valid only during the call.
type Visitor struct {
	// OnID gets the id of each event, in hex.
	OnID func(id []byte)
	// OnLines gets whole lines, many at a time.
	OnLines func(lines []byte) error
}

// lineReader holds what is costly to make for each file.
type lineReader struct {
	zstd *zstd.Decoder
	text []byte
}

var lineReaders = sync.Pool{New: func() any {
	decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(archive.MaxWindowBytes), zstd.WithDecoderLowmem(false)) // These options are valid.
	return &lineReader{decoder, make([]byte, 0, 128<<10)}
}}

// Decode decompresses zstd frames, and counts their events. It fails with
// ErrDamaged if they hold anything else.
//
// A few kilobytes can inflate to a line of gigabytes. So before it keeps a long
// line for OnLines, it measures the lines in again, which must hold the same frames.
func Decode(frames, again io.Reader, v Visitor) (events int64, err error) {
	buffers := lineReaders.Get().(*lineReader)
	defer lineReaders.Put(buffers)
	if err := buffers.zstd.Reset(frames); err != nil {
		return 0, err
	}
	// text holds the start of a line whose end has not been read yet, less the bytes that were dropped.
	text, dropped := buffers.text, 0
	for {
		switch {
		case len(text) < cap(text):
		case len(text) >= longLineBytes && v.OnLines == nil:
			text, dropped = text[:idEnd], dropped+len(text)-idEnd
		case len(text) >= longLineBytes && again != nil:
			if _, err := Decode(again, nil, Visitor{}); err != nil {
				return events, err
			}
			again = nil
			continue
		default:
			text = slices.Grow(text, len(text))
		}
		start := len(text)
		n, readErr := buffers.zstd.Read(text[start:cap(text)])
		text = text[:start+n]
		firstBreak := bytes.IndexByte(text[start:], '\n')
		if firstBreak < 0 && dropped+len(text) >= archive.MaxEventBytes || dropped+start+firstBreak >= archive.MaxEventBytes {
			return events, errLongLine
		}
		if firstBreak >= 0 {
			end := bytes.LastIndexByte(text, '\n') + 1
			count, err := v.visit(text[:end])
			events += count
			if err != nil {
				return events, err
			}
			text, dropped = text[:copy(text, text[end:])], 0
		}
		if readErr != nil {
			return events, explainEnd(readErr, len(text))
		}
	}
}

func (v Visitor) visit(lines []byte) (events int64, err error) {
	for line := range bytes.Lines(lines) {
		if len(line) <= idEnd || !bytes.HasPrefix(line, []byte(idStart)) {
			return events, ErrNoEvent
		}
		if v.OnID != nil {
			v.OnID(line[len(idStart):idEnd])
		}
		events++
	}
	if v.OnLines == nil {
		return events, nil
	}
	return events, v.OnLines(lines)
}

// explainEnd returns nil if the frames have ended after a whole line.
func explainEnd(err error, unfinishedBytes int) error {
	_, diskFailed := errors.AsType[*fs.PathError](err)
	switch {
	case diskFailed:
		return Unreadable(err)
	case !errors.Is(err, io.EOF):
		return fmt.Errorf("%w: %w", archive.ErrDamaged, err)
	case unfinishedBytes > 0:
		return ErrNoEvent
	}
	return nil
}
