package search

import (
	"cmp"
	"context"
	"slices"
	"time"
	"unsafe"
)

const (
	// sortBytes is how much of a day's matches is sorted in memory.
	sortBytes = 16 << 20
	// sortFanIn is how many spills of one size are merged into a larger one, which
	// keeps open files and their buffers few.
	sortFanIn = 64
)

// instant is a time without pointers. Nanoseconds alone span too few years.
type instant struct{ second, nano int64 }

func instantOf(t time.Time) instant { return instant{t.Unix(), int64(t.Nanosecond())} }

func (a instant) compare(b instant) int {
	return cmp.Or(cmp.Compare(a.second, b.second), cmp.Compare(a.nano, b.nano))
}

// row is a rendered event. Its text lasts until the next row of the same source.
type row struct {
	at   instant
	text []byte
}

// slot is a row's place among others.
type slot struct {
	at         instant
	start, end int
}

// rows holds many in two allocations.
type rows struct {
	texts []byte
	slots []slot
}

func (r *rows) add(at instant, text []byte) {
	r.slots = append(r.slots, slot{at, len(r.texts), len(r.texts) + len(text)})
	r.texts = append(r.texts, text...)
}

func (r *rows) size() int { return len(r.texts) + len(r.slots)*int(unsafe.Sizeof(slot{})) }

// sorter puts rows in time order, stably, and spills what exceeds maxBytes.
type sorter struct {
	maxBytes, fanIn int
	rows
	// spills are in the order of their rows' arrival.
	spills []*spill
}

func (s *sorter) add(ctx context.Context, at instant, text []byte) error {
	if used := s.size(); used > 0 && used+len(text) > s.maxBytes {
		if err := s.spill(ctx); err != nil {
			return err
		}
	}
	if s.texts == nil {
		// Pages that are never touched cost nothing, and growing would copy.
		s.texts = make([]byte, 0, s.maxBytes)
	}
	s.rows.add(at, text)
	return nil
}

func (s *sorter) spill(ctx context.Context) error {
	latest, err := newSpill(ctx, 0, []source{s.inMemory()})
	if err != nil {
		return err
	}
	s.texts, s.slots, s.spills = s.texts[:0], s.slots[:0], append(s.spills, latest)
	for first := len(s.spills) - s.fanIn; first >= 0 && s.spills[first].merges == latest.merges; first = len(s.spills) - s.fanIn {
		latest, err = newSpill(ctx, latest.merges+1, sourcesOf(s.spills[first:]))
		if err != nil {
			return err
		}
		s.dropSpills(first)
		s.spills = append(s.spills, latest)
	}
	return nil
}

// inMemory sorts the rows that are not spilled, and returns their source.
func (s *sorter) inMemory() source {
	slices.SortFunc(s.slots, func(a, b slot) int { return cmp.Or(a.at.compare(b.at), a.start-b.start) })
	rest := s.slots
	return func() (row, bool, error) {
		if len(rest) == 0 {
			return row{}, false, nil
		}
		next := rest[0]
		rest = rest[1:]
		return row{next.at, s.texts[next.start:next.end]}, true, nil
	}
}

// drain visits all rows in order, and leaves the sorter empty.
func (s *sorter) drain(ctx context.Context, visit func(text []byte) error) error {
	defer s.reset()
	return merge(ctx, append(sourcesOf(s.spills), s.inMemory()), func(r row) error { return visit(r.text) })
}

func (s *sorter) reset() {
	s.texts, s.slots = s.texts[:0], s.slots[:0]
	s.dropSpills(0)
}

func (s *sorter) dropSpills(first int) {
	for _, dropped := range s.spills[first:] {
		_ = dropped.file.Close()
	}
	s.spills = s.spills[:first]
}

// source gives sorted rows, one for each call, and then false.
type source func() (row, bool, error)

// merge visits the sources' rows in time order. In a tie the earlier source wins.
func merge(ctx context.Context, sources []source, visit func(row) error) error {
	heads := make([]row, len(sources))
	// queue holds the sources that have a row left, that with the next row first.
	queue := make([]int, 0, len(sources))
	advance := func(i int) (err error) {
		var more bool
		heads[i], more, err = sources[i]()
		if more {
			place, _ := slices.BinarySearchFunc(queue, i, func(a, b int) int { return cmp.Or(heads[a].at.compare(heads[b].at), a-b) })
			queue = slices.Insert(queue, place, i)
		}
		return err
	}
	for i := range sources {
		if err := advance(i); err != nil {
			return err
		}
	}
	for count := 1; len(queue) > 0; count++ {
		if count%checkEvery == 0 && ctx.Err() != nil {
			return context.Cause(ctx)
		}
		next := queue[0]
		queue = slices.Delete(queue, 0, 1)
		if err := visit(heads[next]); err != nil {
			return err
		}
		if err := advance(next); err != nil {
			return err
		}
	}
	return nil
}
