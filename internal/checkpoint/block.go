package checkpoint

import (
	"encoding/binary"
	"hash/crc32"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/klauspost/compress/s2"

	"auditshipper/internal/audit"
)

// block is a run of events in the spool, for the sinks that it names.
type block struct {
	events int
	// size is the length of the events before compression.
	size       int
	sinks      []string
	compressed []byte
}

var scratchBuffers = sync.Pool{New: func() any { return new([]byte) }}

// encodeBlock uses S2: most blocks live for moments, so speed counts more than size.
func encodeBlock(events []audit.Event, sinks []string) []byte {
	buffer := scratchBuffers.Get().(*[]byte)
	defer scratchBuffers.Put(buffer)
	size := 0
	for i := range events {
		size += int(maxSpoolSize(events[i].Tenant, events[i].Record))
	}
	plain := slices.Grow((*buffer)[:0], size+s2.MaxEncodedLen(size))
	for i := range events {
		plain = appendEvent(plain, &events[i])
	}
	// Few events have a time of filing, so those follow, each with its index.
	for i := range events {
		if !events[i].Filed.IsZero() {
			plain = appendTime(binary.AppendUvarint(plain, uint64(i)), events[i].Filed)
		}
	}
	*buffer = slices.Grow(plain, s2.MaxEncodedLen(len(plain)))
	compressed := s2.Encode((*buffer)[len(plain):cap(*buffer)], plain)
	header := binary.AppendUvarint(nil, uint64(len(events)))
	header = appendText(binary.AppendUvarint(header, uint64(len(plain))), strings.Join(sinks, ","))
	return append(append(make([]byte, 0, len(header)+len(compressed)+crc32.Size), header...), compressed...)
}

func decodeBlock(value []byte) (block, error) {
	r := reader{rest: value}
	b := block{events: int(r.number()), size: int(r.number()), sinks: strings.Split(string(r.text()), ",")}
	b.compressed = r.rest
	// Both numbers size what unpack allocates.
	if size, err := s2.DecodedLen(b.compressed); r.err == nil && (err != nil || size != b.size || b.events < 0 || b.events > size) {
		return b, damage("a block of the spool disagrees with its header")
	}
	return b, r.err
}

// unpack appends the block's events to dst, and their text to buffer.
func (b block) unpack(dst []audit.Event, buffer []byte) ([]audit.Event, []byte, error) {
	buffer = slices.Grow(buffer, b.size)
	plain, err := s2.Decode(buffer[len(buffer):][:b.size], b.compressed)
	if err != nil || len(plain) != b.size {
		return nil, nil, damage("a block of the spool does not decompress")
	}
	buffer = buffer[:len(buffer)+b.size]
	r := reader{rest: plain}
	for range b.events {
		dst = append(dst, r.event())
	}
	for events := dst[len(dst)-b.events:]; len(r.rest) > 0; {
		index, filed := r.number(), r.time()
		if index >= uint64(len(events)) {
			return nil, nil, damage("a block of the spool names an event that it lacks")
		}
		events[index].Filed = filed
	}
	return dst, buffer, r.err
}

func appendEvent(dst []byte, event *audit.Event) []byte {
	dst = appendTime(append(dst, event.ID[:]...), event.Time)
	return appendText(appendText(dst, event.Tenant), event.Record)
}

func appendTime(dst []byte, t time.Time) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(dst, secondOf(t)), uint64(t.Nanosecond()))
}

func appendText[T string | []byte](dst []byte, text T) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

// reader takes values off the front of rest, and remembers running short.
type reader struct {
	rest []byte
	err  error
	// tenant spares an allocation for each event.
	tenant string
}

func (r *reader) take(size uint64) []byte {
	if size > uint64(len(r.rest)) {
		r.err, r.rest = damage("a value is shorter than it says"), nil
		return nil
	}
	taken := r.rest[:size:size]
	r.rest = r.rest[size:]
	return taken
}

func (r *reader) number() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		size = len(r.rest) + 1
	}
	r.take(uint64(size))
	return n
}

func (r *reader) text() []byte { return r.take(r.number()) }

func (r *reader) time() time.Time {
	return time.Unix(int64(r.number())+time.Time{}.Unix(), int64(r.number())).UTC()
}

func (r *reader) event() audit.Event {
	var event audit.Event
	copy(event.ID[:], r.take(uint64(len(event.ID))))
	event.Time = r.time()
	if tenant := r.text(); string(tenant) != r.tenant {
		r.tenant = string(tenant)
	}
	event.Tenant, event.Record = r.tenant, r.text()
	return event
}
