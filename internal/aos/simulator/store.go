package simulator

import (
	"cmp"
	"math/rand/v2"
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

// withTiesShuffled returns t[from:to] as it would be if the records of each
// second were in an order that depends on the seed and the turn alone.
func (t timeline) withTiesShuffled(from, to int, seed uint64, turn int) timeline {
	if from == to {
		return nil
	}
	first := t.firstFrom(t[from].At.Truncate(time.Second))
	seconds := slices.Clone(t[first:t.firstFrom(t[to-1].At.Truncate(time.Second).Add(time.Second))])
	key := rand.NewPCG(seed, uint64(turn)).Uint64()
	rank := func(r *storedRecord) uint64 { return rand.NewPCG(r.serial, key).Uint64() }
	slices.SortFunc(seconds, func(x, y *storedRecord) int {
		return cmp.Or(cmp.Compare(x.At.Unix(), y.At.Unix()), cmp.Compare(rank(x), rank(y)))
	})
	return seconds[from-first : to-first]
}

// holdings are what the store held at one time.
type holdings struct {
	timeline
	version uint64
}

type store struct {
	mu              sync.Mutex
	records         timeline
	version, serial uint64
}

func (s *store) current() holdings {
	s.mu.Lock()
	defer s.mu.Unlock()
	return holdings{s.records, s.version}
}

func (s *store) remove(picks func(Record) bool) (removed []Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.version++
	kept := make(timeline, 0, len(s.records))
	for _, record := range s.records {
		if picks(record.Record) {
			removed = append(removed, record.Record)
		} else {
			kept = append(kept, record)
		}
	}
	s.records = kept
	return removed
}

func (s *store) add(records []Record) {
	s.mu.Lock()
	defer s.mu.Unlock()

	arrivals := make([]storedRecord, len(records))
	for i, record := range records {
		arrivals[i] = storedRecord{Record: record, serial: s.serial}
		s.serial++
	}
	s.version++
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
	stored := s.current().timeline
	records := make([]Record, len(stored))
	for i, record := range stored {
		records[i] = record.Record
	}
	return records
}
