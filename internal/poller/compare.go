package poller

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// fewSeconds are asked for one by one, and more as the range that holds them.
const fewSeconds = 8

// comparison is how a window's answer differs from what was known.
type comparison struct {
	// found is by the day's midnight, in Unix seconds.
	found map[int64]checkpoint.Finding
	// oldest is the time of its oldest record.
	oldest time.Time
	// stirred is the seconds in which it found records that it held back.
	stirred coverage.Set
	// heldChanged counts those of Changed that were not shipped.
	heldChanged int
}

// entrants are the records that a collection was the first to see. It keeps them
// across windows, since one that is split has shipped a part of the others' records.
type entrants struct {
	mu       sync.Mutex
	prefixes map[uint64]bool
}

func (e *entrants) add(keys []checkpoint.RecordKey) {
	if len(keys) == 0 {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.prefixes == nil {
		e.prefixes = map[uint64]bool{}
	}
	for _, key := range keys {
		e.prefixes[key.Prefix()] = true
	}
}

// take returns those that belong to the answer's window, and forgets them.
func (e *entrants) take(seen *answer) (taken []uint64) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for prefix := range e.prefixes {
		if s, ok := seen.seen[prefix]; ok && seen.within(s.second) {
			taken = append(taken, prefix)
			delete(e.prefixes, prefix)
		}
	}
	return taken
}

// traffic is what has entered and left one second.
type traffic struct {
	// entered counts the records that are new in this answer, and elsewhere those under other filters.
	entered, elsewhere int
	left               checkpoint.Counts
	// twins is whether a known record has more copies than were shipped.
	twins bool
	// overtaken is whether a record has been shipped that may be the new form of one that left.
	overtaken bool
}

func (t *traffic) mayBeChange() bool { return t.entered > 0 && t.left.Total() >= t.entered }
func (t *traffic) isChange() bool {
	return t.entered > 0 && t.left.Total() == t.entered+t.elsewhere && !t.twins
}

// compare tells changed records from new ones, in a window that was read before and
// whose pages are on disk. Where the window has held back a new one, it plans to read it again.
func (f *fetch) compare(ctx context.Context, seen *answer) error {
	if !f.known.Overlaps(f.window.Range) {
		return nil
	}
	seconds, err := f.trafficOf(seen)
	if err == nil {
		err = f.askOtherFilters(ctx, seen, seconds)
	}
	if err != nil {
		return err
	}
	var stirred []Range
	replaced, heldChanges := checkpoint.Counts{}, map[int32]int{}
	for second, t := range seconds {
		switch at := seen.timeOf(second); {
		case (!t.isChange() || t.overtaken) && f.window.hold.Holds(at):
			stirred = append(stirred, coverage.SecondOf(at))
		case !t.isChange():
		case f.window.hold.Holds(at):
			heldChanges[second] = t.entered
		default:
			f.Changed += t.entered
			maps.Copy(replaced, t.left)
		}
	}
	if f.stirred = coverage.SetOf(stirred...); len(stirred) > 0 {
		again := f.window.over(f.window.Range)
		again.hold = again.hold.Without(stirred...)
		f.instead = []window{again}
	} else if f.tallies {
		f.tally(seen, heldChanges)
	}
	if len(replaced) == 0 {
		return nil
	}
	return f.store.SetAside(f.API.TenantID, replaced)
}

// trafficOf has the seconds that any record has entered.
func (f *fetch) trafficOf(seen *answer) (map[int32]*traffic, error) {
	seconds := map[int32]*traffic{}
	of := func(second int32) *traffic {
		if seconds[second] == nil {
			seconds[second] = &traffic{}
		}
		return seconds[second]
	}
	for _, prefix := range f.entered.take(seen) {
		if s := seen.seen[prefix]; f.known.Holds(seen.timeOf(s.second)) {
			of(s.second).entered += int(s.count)
		}
	}
	if err := f.findHeldBack(seen, of); err != nil || len(seconds) == 0 {
		return nil, err
	}
	return seconds, f.store.Known(f.API.TenantID, f.window.Range, func(key checkpoint.RecordKey, count int, standing checkpoint.Standing) {
		t := seconds[seen.secondOf(key.Time())]
		// A record that wider filters brought is absent, and has not left.
		if t == nil || seen.shows(key) || standing == checkpoint.Aside || f.wider.Holds(key.Time()) {
			return
		}
		if t.left == nil {
			t.left = checkpoint.Counts{}
		}
		t.left[key] = count
		t.overtaken = t.overtaken || standing == checkpoint.Overtaken
	})
}

// findHeldBack counts in the records that the window did not store and the state lacks.
func (f *fetch) findHeldBack(seen *answer, of func(second int32) *traffic) error {
	if !f.window.hold.Overlaps(f.window.Range) {
		return nil
	}
	shipped := make(map[uint64]uint32, len(seen.seen))
	err := f.store.Known(f.API.TenantID, f.window.Range, func(key checkpoint.RecordKey, count int, _ checkpoint.Standing) {
		if seen.shows(key) {
			shipped[key.Prefix()] = uint32(count)
		}
	})
	for prefix, s := range seen.seen {
		switch known := shipped[prefix]; {
		case known >= s.count || !seen.within(s.second) || !f.window.hold.Holds(seen.timeOf(s.second)):
		case known == 0:
			of(s.second).entered += int(s.count)
		default:
			of(s.second).twins = true
		}
	}
	return err
}

// askOtherFilters completes the traffic, since a second's known records may be any
// filter's: what another still shows has not left, and what is new to it has entered.
func (f *fetch) askOtherFilters(ctx context.Context, seen *answer, seconds map[int32]*traffic) error {
	open := slices.DeleteFunc(slices.Sorted(maps.Keys(seconds)), func(second int32) bool { return !seconds[second].mayBeChange() })
	var ranges []Range
	for _, second := range open {
		ranges = append(ranges, coverage.SecondOf(seen.timeOf(second)))
	}
	if len(ranges) > fewSeconds {
		ranges = []Range{{From: ranges[0].From, To: ranges[len(ranges)-1].To}}
	}
	others := map[uint64]sighting{}
	for _, filter := range f.filters {
		if filter == f.window.filter {
			continue
		}
		for _, r := range ranges {
			shown := newAnswer(f.window.Range)
			err := f.query(ctx, window{Range: r, filter: filter, attempts: 3}.query(), func(page aos.Page) (bool, bool, error) {
				return shown.addPage(page.Records), true, nil
			})
			if stopsAll(err) {
				return err
			}
			maps.Copy(others, shown.seen)
			if err == nil && shown.questions == 0 && !mayBeCapped(shown.length) {
				continue
			}
			// Without a whole answer nothing is known to have left, and a duplicate is the lesser fault.
			for _, second := range open {
				if r.Holds(seen.timeOf(second)) {
					seconds[second].left = nil
				}
			}
		}
	}
	for _, t := range seconds {
		for key := range t.left {
			if _, shown := others[key.Prefix()]; shown {
				delete(t.left, key)
				delete(others, key.Prefix())
			}
		}
	}
	for prefix, s := range others {
		if t := seconds[s.second]; t != nil && seen.seen[prefix].count == 0 {
			t.elsewhere += int(s.count)
		}
	}
	return nil
}

// tally counts the answer by day.
func (f *fetch) tally(seen *answer, heldChanges map[int32]int) {
	f.found = map[int64]checkpoint.Finding{}
	days := f.window.Days()
	findings, undated := make([]checkpoint.Finding, len(days)), 0
	at := func(second int32) *checkpoint.Finding {
		return &findings[seen.timeOf(second).Sub(days[0].From)/coverage.Day]
	}
	for _, s := range seen.seen {
		if s.second == astray {
			undated += int(s.count)
		} else if seen.within(s.second) {
			finding, t := at(s.second), seen.timeOf(s.second)
			finding.Records += int(s.count)
			finding.Sample.Time, f.oldest = latest(finding.Sample.Time, t), earliest(f.oldest, t)
		}
	}
	for second, count := range heldChanges {
		at(second).Changed += count
		f.heldChanged += count
	}
	f.Changed += f.heldChanged
	for i, finding := range findings {
		finding.Undated, finding.Sample.Filter = undated, f.window.filter
		f.found[days[i].From.Unix()] = finding
	}
}
