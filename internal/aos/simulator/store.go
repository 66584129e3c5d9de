package simulator

import (
	"slices"
	"sort"
	"sync"
	"time"
)

// storedRecord is a record and its number in the order of arrival.
type storedRecord struct {
	Record
	serial uint64
}

// timeline holds records oldest first. It is never changed, only replaced, so a
// query can keep a part of it as its snapshot without copying.
type timeline []*storedRecord

// between returns the records of a range.
func (t timeline) between(start, end time.Time, bounds Bounds) timeline {
	from, to := t.firstAfter(start), t.firstFrom(end)
	if bounds == IncludeBoth || bounds == IncludeStart {
		from = t.firstFrom(start)
	}
	if bounds == IncludeBoth || bounds == IncludeEnd {
		to = t.firstAfter(end)
	}
	return t[from:max(from, to)]
}

func (t timeline) firstFrom(at time.Time) int {
	return sort.Search(len(t), func(i int) bool { return !t[i].At.Before(at) })
}

func (t timeline) firstAfter(at time.Time) int {
	return sort.Search(len(t), func(i int) bool { return t[i].At.After(at) })
}

type store struct {
	mu      sync.Mutex
	records timeline
}

func (s *store) current() timeline {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.records
}

func (s *store) add(records []Record) {
	s.mu.Lock()
	defer s.mu.Unlock()

	arrivals := make([]storedRecord, len(records))
	for i, record := range records {
		arrivals[i] = storedRecord{Record: record, serial: uint64(len(s.records) + i)} // Not negative.
	}
	slices.SortStableFunc(arrivals, func(a, b storedRecord) int { return a.At.Compare(b.At) })

	merged, rest := make(timeline, 0, len(s.records)+len(arrivals)), s.records
	for i := range arrivals {
		earlier := rest.firstAfter(arrivals[i].At)
		merged = append(append(merged, rest[:earlier]...), &arrivals[i])
		rest = rest[earlier:]
	}
	s.records = append(merged, rest...)
}

func (s *store) all() []Record {
	stored := s.current()
	records := make([]Record, len(stored))
	for i, record := range stored {
		records[i] = record.Record
	}
	return records
}
