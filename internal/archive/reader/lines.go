package reader

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"
	"sync"

	"github.com/klauspost/compress/zstd"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
)

// lineReader holds what is costly to make for each file.
type lineReader struct {
	zstd *zstd.Decoder
	text []byte
}

var lineReaders = sync.Pool{New: func() any { return &lineReader{scan.NewDecoder(), make([]byte, 0, 128<<10)} }}

// Visit sees an event and its line, without the line's end. Both are valid only
// during the call.
type Visit func(event audit.Event, line []byte) error

var errNoEvent = fmt.Errorf("%w (a line is not an event)", archive.ErrDamaged)

// inLines returns a function that visits the events of whole lines.
func (visit Visit) inLines() func(lines []byte) error {
	var event audit.Event
	return func(lines []byte) error {
		for line := range bytes.Lines(lines) {
			line = line[:len(line)-1]
			if !ParseLine(line, &event) {
				return errNoEvent
			}
			if err := visit(event, line); err != nil {
				return err
			}
		}
		return nil
	}
}

// Decode visits the events in zstd frames. Those before a damage have been
// visited by the time that it shows.
func (r *Reader) Decode(name string, frames io.Reader, visit Visit) error {
	return r.decodeLines(name, frames, visit.inLines())
}

// decodeLines passes on whole lines, many at a time.
func (r *Reader) decodeLines(name string, frames io.Reader, use func(lines []byte) error) error {
	buffers := lineReaders.Get().(*lineReader)
	defer lineReaders.Put(buffers)
	if err := buffers.zstd.Reset(frames); err != nil {
		return err
	}
	// text holds the start of a line whose end has not been read yet.
	for text := buffers.text; ; {
		if len(text) == cap(text) {
			text = slices.Grow(text, len(text))
		}
		start := len(text)
		n, err := buffers.zstd.Read(text[start:cap(text)])
		text = text[:start+n]
		if lastBreak := bytes.LastIndexByte(text[start:], '\n'); lastBreak >= 0 {
			end := start + lastBreak + 1
			if err := use(text[:end]); errors.Is(err, errNoEvent) {
				return fmt.Errorf("%s is %w; see `auditshipper verify`", r.Path(name), err)
			} else if err != nil {
				return err
			}
			text = text[:copy(text, text[end:])]
		}
		_, diskFailed := errors.AsType[*fs.PathError](err)
		switch {
		case err == nil && len(text) < archive.MaxFrameBytes:
		case errors.Is(err, io.EOF) && len(text) == 0:
			return nil
		case diskFailed:
			return scan.Unreadable(err)
		default:
			return fmt.Errorf("%s is %w (%w); see `auditshipper verify`", r.Path(name), archive.ErrDamaged, cmp.Or(err, bufio.ErrTooLong))
		}
	}
}

// ReadFile visits a whole file, and returns the size that it read.
func (r *Reader) ReadFile(file archive.File, visit Visit) (int64, error) {
	opened, size, err := r.Open(file.Name())
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return 0, nil // Retention has just removed it.
	case errors.Is(err, scan.ErrNotRegular):
		return 0, fmt.Errorf("%s is %w (%w); see `auditshipper verify`", r.Path(file.Name()), archive.ErrDamaged, scan.ErrNotRegular)
	case err != nil:
		return 0, scan.Unreadable(err)
	}
	defer opened.Close()
	frames := io.NewSectionReader(opened, 0, size)
	return size, r.Decode(file.Name(), bufio.NewReaderSize(frames, 32<<10), visit)
}

// ParseLine undoes format.JSON. It keeps event.Tenant if that is right, to spare
// an allocation.
func ParseLine(line []byte, event *audit.Event) bool {
	rest, begins := bytes.CutPrefix(line, []byte(`{"id":"`))
	id, rest, _ := bytes.Cut(rest, []byte(`","tenant":"`))
	tenant, rest, _ := bytes.Cut(rest, []byte(`","time":"`))
	at, rest, _ := bytes.Cut(rest, []byte(`","record":`))
	record, ends := bytes.CutSuffix(rest, []byte("}"))
	if !begins || !ends || len(record) == 0 || len(id) != hex.EncodedLen(len(event.ID)) {
		return false
	}
	if string(tenant) != event.Tenant || len(tenant) == 0 {
		if !archive.IsTenantFolder(strings.ToLower(string(tenant))) {
			return false
		}
		event.Tenant = string(tenant)
	}
	_, idErr := hex.Decode(event.ID[:], id)
	timeErr := event.Time.UnmarshalText(at)
	event.Time, event.Record = event.Time.UTC(), record
	return idErr == nil && timeErr == nil
}
