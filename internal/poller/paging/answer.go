// Package paging counts the copies of each record in an answer of several pages.
// It does no I/O: its caller makes the requests, and hands it the pages.
//
// Suppose that a query returns the pages [A B] and [B C]. Records have no id, so
// there are two explanations. The API may hold two identical records B. Or its
// order changed between the two requests, so that B came twice and another record
// never came. To guess would lose a record, or ship one twice.
//
// An [Answer] notices that B stood on two pages, and offers a [Check] for B's
// second. The check asks for that second in ways that make the pages break at
// other records. It ends when the replies prove how many copies there are, or
// agree too often for chance. If they do neither, the second becomes a gap.
package paging

import (
	"encoding/binary"
	"iter"
	"math"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

// misdated stands for the second of a record with no time, or with a time outside its query.
const misdated = math.MinInt32

// Answer counts the records on the pages of one query.
type Answer struct {
	// asked is the range without its margins. Seconds are counted from its start.
	asked coverage.Range
	// seen is keyed by the first 64 bits of the fingerprint, to save memory.
	seen          map[uint64]copies
	pages, length int
	repeats       int
	// shifted has the times of the misdated records that are near enough to be local times.
	shifted map[uint64]time.Time
	// whole measures the answer, and products each product's part of it.
	whole    measure
	products map[string]*measure
}

// copies counts the records with one fingerprint.
type copies struct {
	second int32
	// count is the copies on all pages. bound is the most on one page, and so a lower
	// bound of the true count: copies on different pages may be one record that moved.
	count, bound uint32
	// lastPage is the last page that held any, and onLastPage how many it held.
	lastPage, onLastPage uint32
}

// repeated reports whether the copies stood on more than one page.
func (c copies) repeated() bool { return c.count > c.bound }

// NewAnswer returns the empty answer of a query for the range.
func NewAnswer(asked coverage.Range) *Answer {
	return &Answer{asked: asked, seen: map[uint64]copies{}, shifted: map[uint64]time.Time{}, products: map[string]*measure{}}
}

// Pages counts the pages.
func (a *Answer) Pages() int { return a.pages }

// Len counts the records on all pages, with any repeats.
func (a *Answer) Len() int { return a.length }

// Repeats counts the fingerprints that stood on more than one page.
func (a *Answer) Repeats() int { return a.repeats }

// AddPage counts the next page. It reports whether that held a fingerprint which no earlier one did.
func (a *Answer) AddPage(records []audit.Record) (anyNew bool) {
	a.pages++
	a.length += len(records)
	for i := range records {
		prefix := prefixOf(&records[i])
		c := a.seen[prefix]
		if c.count == 0 {
			c.second, anyNew = a.place(&records[i]), true
		}
		if c.lastPage != uint32(a.pages) {
			if c.count > 0 && !c.repeated() {
				a.repeats++
			}
			c.lastPage, c.onLastPage = uint32(a.pages), 0
		}
		c.count++
		c.onLastPage++
		c.bound = max(c.bound, c.onLastPage)
		a.seen[prefix] = c
		a.measure(records[i].Product, c.second)
	}
	return anyNew
}

// include adds, once each, the records that the answer has missed.
func (a *Answer) include(records []audit.Record) {
	for i := range records {
		if prefix := prefixOf(&records[i]); a.seen[prefix].count == 0 {
			a.seen[prefix] = copies{second: a.place(&records[i]), count: 1, bound: 1}
		}
	}
}

// Count is how many copies of one record an answer holds.
type Count struct {
	// Prefix is the first 64 bits of the record's fingerprint.
	Prefix uint64
	Second time.Time
	Copies int
}

// Counts yields the records whose time lies in the range, in no order.
func (a *Answer) Counts() iter.Seq[Count] {
	return func(yield func(Count) bool) {
		for prefix, c := range a.seen {
			if a.within(c.second) && !yield(Count{prefix, a.timeOf(c.second), int(c.count)}) {
				return
			}
		}
	}
}

func prefixOf(record *audit.Record) uint64 { return binary.BigEndian.Uint64(record.Fingerprint[:]) }

func (a *Answer) secondOf(t time.Time) int32 {
	second := t.Unix() - a.asked.From.Unix()
	if (second < 0 || t.Unix() >= a.asked.To.Unix()) && a.asked.Misdated(t) {
		return misdated
	}
	return int32(second)
}

func (a *Answer) timeOf(second int32) time.Time {
	return a.asked.From.Add(time.Duration(second) * time.Second)
}

// within is false for a misdated record, and for the margins, which belong to other queries.
func (a *Answer) within(second int32) bool {
	return second >= 0 && int64(second) < a.asked.To.Unix()-a.asked.From.Unix()
}

// place returns the second of a record that the answer has not held before.
func (a *Answer) place(record *audit.Record) int32 {
	second := a.secondOf(record.Time)
	if second == misdated && a.asked.Widen(coverage.MaxZoneOffset).Holds(record.Time) {
		a.shifted[prefixOf(record)] = record.Time
	}
	return second
}
