package archive

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"sync"
	"time"

	"github.com/klauspost/compress/zstd"

	"auditshipper/internal/audit"
)

// ErrDamaged marks a data file whose content cannot be right.
var ErrDamaged = errors.New("damaged")

// lineReader holds what is costly to make for each file.
type lineReader struct {
	zstd  *zstd.Decoder
	lines *bufio.Reader
}

var lineReaders = sync.Pool{New: func() any {
	// With one thread the decoder has no goroutine, and its options cannot fail.
	decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(128<<20))
	return &lineReader{decoder, bufio.NewReaderSize(decoder, 256<<10)}
}}

// Visit sees an event and its line, without the line's end. Both are valid only
// during the call.
type Visit func(event audit.Event, line []byte) error

// decode visits the events in zstd frames. Those before a damage have been
// visited by the time that it shows.
func (f folder) decode(name string, frames io.Reader, visit Visit) error {
	r := lineReaders.Get().(*lineReader)
	defer lineReaders.Put(r)
	if err := r.zstd.Reset(frames); err != nil {
		return err
	}
	r.lines.Reset(r.zstd)
	var event audit.Event
	for long := []byte(nil); ; {
		line, err := r.lines.ReadSlice('\n')
		if errors.Is(err, bufio.ErrBufferFull) && len(long) < mostFrameBytes {
			long = append(long, line...)
			continue
		}
		if long != nil {
			line, long = append(long, line...), nil
		}
		_, diskFailed := errors.AsType[*fs.PathError](err)
		switch {
		case errors.Is(err, io.EOF) && len(line) == 0:
			return nil
		case diskFailed:
			return unreadable(err)
		case err == nil && !parseLine(line[:len(line)-1], &event):
			err = errors.New("a line is not an event")
		}
		if err != nil {
			return fmt.Errorf("%s is %w (%w); see `auditshipper verify`", f.path(name), ErrDamaged, err)
		}
		if err := visit(event, line[:len(line)-1]); err != nil {
			return err
		}
	}
}

// readFile visits a whole file, and returns the size that it read.
func (f folder) readFile(file File, visit Visit) (int64, error) {
	return f.readStart(file, math.MaxInt64, visit)
}

// readStart visits a file's first bytes, and returns its whole size.
func (f folder) readStart(file File, most int64, visit Visit) (int64, error) {
	opened, size, err := f.openRegular(file.Name(), os.O_RDONLY)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return 0, nil // Retention has just removed it.
	case errors.Is(err, errNotAFile):
		return 0, fmt.Errorf("%s is %w (%w); see `auditshipper verify`", f.path(file.Name()), ErrDamaged, errNotAFile)
	case err != nil:
		return 0, unreadable(err)
	}
	defer opened.Close()
	frames := io.LimitReader(opened, min(size, most))
	return size, f.decode(file.Name(), bufio.NewReaderSize(frames, 32<<10), visit)
}

// parseLine undoes format.JSON. It keeps event.Tenant if that is right, to spare
// an allocation.
func parseLine(line []byte, event *audit.Event) bool {
	rest, begins := bytes.CutPrefix(line, []byte(`{"id":"`))
	id, rest, _ := bytes.Cut(rest, []byte(`","tenant":"`))
	tenant, rest, _ := bytes.Cut(rest, []byte(`","time":"`))
	at, rest, _ := bytes.Cut(rest, []byte(`","record":`))
	record, ends := bytes.CutSuffix(rest, []byte("}"))
	if !begins || !ends || len(record) == 0 || len(id) != hex.EncodedLen(len(event.ID)) {
		return false
	}
	if string(tenant) != event.Tenant || len(tenant) == 0 {
		if !tenantFolder.Match(bytes.ToLower(tenant)) {
			return false
		}
		event.Tenant = string(tenant)
	}
	_, idErr := hex.Decode(event.ID[:], id)
	timeErr := event.Time.UnmarshalText(at)
	event.Time, event.Record = event.Time.UTC(), record
	return idErr == nil && timeErr == nil
}

// isUndated reports whether the event's time is only that of its collection.
func isUndated(event *audit.Event) bool {
	// Nearly every record spells its time in the plainest way, and is not scanned.
	var buffer [48]byte
	if bytes.Contains(event.Record, event.Time.AppendFormat(append(buffer[:0], `"actionTime":"`...), time.RFC3339+`"`)) {
		return false
	}
	record, err := audit.NewScanner("", event.Record).Record()
	return err != nil || record.Time.IsZero()
}
