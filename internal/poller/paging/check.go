package paging

import (
	"iter"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

// maxEmptyRounds in a row are taken for passing faults, before a check believes them.
const maxEmptyRounds = 8

// Verdict is how a check has ended.
type Verdict int

// The verdicts.
const (
	// Undecided checks want another round.
	Undecided Verdict = iota
	// Confirmed means that the counts are known.
	Confirmed
	// Contradictory means that the rounds are used up, and the counts are not known.
	Contradictory
	// Misfiled means that a query for the second does not return the records that
	// print that time. The check of the whole range takes them over.
	Misfiled
)

// Check is a page check. It finds out how many copies there are of some records that
// stood on more than one page, and corrects the counts in their Answer.
//
// While the verdict is Undecided, the caller takes NextRound and makes its queries.
// It then calls Weigh, or Fail if a query failed.
type Check struct {
	// Range is the second that is checked, or the answer's whole range.
	Range   coverage.Range
	Verdict Verdict
	// Identical holds the sets of identical records that were confirmed, though no page showed
	// one whole. Whoever stores records page by page has too few copies, and must store these too.
	Identical [][]audit.Record

	answer *Answer
	// wants picks the records that are being counted, by their time.
	wants       func(time.Time) bool
	strategy    strategy
	evidence    *evidence
	emptyRounds int
}

// strategy asks for a range in a new way each round, so that its pages break at other records.
type strategy interface {
	// ranges are the queries of the next round.
	ranges() []coverage.Range
	// maxPages is 0, unless they reach beyond the range and may be given up.
	maxPages() int
	// distorts reports whether the way of asking has changed what the round holds.
	distorts(*Round) bool
	// answered follows a round that counted, and missed one that failed or was distorted.
	answered(*Round)
	missed(failed bool)
}

// Checks yields the checks that a complete answer needs, which is usually none.
// Each must have its verdict before the next is taken.
//
// Where records of one second have no fixed order, each repeat hides another record
// of that second. So each such second gets a check. Records that no query for a second
// can be trusted to return share a last check, of the whole range.
func (a *Answer) Checks() iter.Seq[*Check] {
	return func(yield func(*Check) bool) {
		if a.repeats == 0 {
			return
		}
		bySecond, misfiled := map[int32]*Check{}, map[int32]bool{}
		for _, c := range a.seen {
			if c.repeated() && c.second == misdated {
				misfiled[misdated] = true
			} else if c.repeated() && a.within(c.second) && bySecond[c.second] == nil {
				bySecond[c.second] = a.secondCheck(c.second)
			}
		}
		for prefix, c := range a.seen {
			if check := bySecond[c.second]; check != nil {
				check.evidence.begin(prefix, c)
			}
		}
		for _, second := range slices.Sorted(maps.Keys(bySecond)) {
			if !yield(bySecond[second]) {
				return
			}
			if bySecond[second].Verdict == Misfiled {
				misfiled[second] = true
			}
		}
		if len(misfiled) > 0 {
			yield(a.wholeRangeCheck(misfiled))
		}
	}
}

func (a *Answer) secondCheck(second int32) *Check {
	r := coverage.SecondOf(a.timeOf(second))
	return &Check{Range: r, answer: a, wants: r.Holds, strategy: &widener{second: r}, evidence: newEvidence()}
}

func (a *Answer) wholeRangeCheck(seconds map[int32]bool) *Check {
	e := newEvidence()
	e.wholeRange, e.costly = true, a.pages > cheapPages
	for prefix, c := range a.seen {
		if seconds[c.second] {
			e.begin(prefix, c)
		}
	}
	wants := func(t time.Time) bool { return seconds[a.secondOf(t)] }
	return &Check{Range: a.asked, answer: a, wants: wants, strategy: newSplitter(a, e.firstLength), evidence: e}
}

// NextRound says what to ask next.
func (c *Check) NextRound() *Round {
	return &Round{
		Ranges: c.strategy.ranges(), check: c, maxPages: c.strategy.maxPages(),
		wanted: NewAnswer(c.answer.asked), repeated: map[uint64]audit.Record{},
	}
}

// Fail takes note of a round in which a query failed.
func (c *Check) Fail() {
	c.miss(true)
	c.giveUpIfExhausted()
}

// Weigh takes note of a round whose queries were all answered.
func (c *Check) Weigh(round *Round) {
	switch {
	case c.strategy.distorts(round):
		c.miss(false)
	case round.total == 0 && c.emptyRounds < maxEmptyRounds:
		c.emptyRounds++
	case !c.evidence.wholeRange && round.wanted.repeats == 0 && c.evidence.lacksAny(round):
		c.Verdict = Misfiled
	default:
		c.emptyRounds = 0
		known := c.evidence.add(round)
		maps.Copy(c.answer.seen, c.evidence.bounds)
		if known {
			c.confirm(round)
		} else {
			c.strategy.answered(round)
		}
	}
	c.giveUpIfExhausted()
}

// PagesMoved reports whether a checked second has fewer records than the answer showed of it.
// Its repeat then hid no record of that second. It may hide one that arrived meanwhile,
// anywhere in the range, so the answer is not complete.
func (c *Check) PagesMoved() bool {
	e := c.evidence
	return !e.wholeRange && c.Verdict != Misfiled && e.length < e.firstLength && c.answer.asked.Span() > time.Second
}

func (c *Check) miss(failed bool) {
	c.evidence.miss(failed)
	c.strategy.missed(failed)
}

func (c *Check) giveUpIfExhausted() {
	if c.Verdict == Undecided && c.evidence.exhausted() {
		c.Verdict = Contradictory
		maps.Copy(c.answer.seen, c.evidence.bounds) // Even if no round counted, a repeat must not raise its day's count.
	}
}

// confirm takes the round's counts for the true ones, unless the lower bounds already are.
func (c *Check) confirm(round *Round) {
	c.Verdict = Confirmed
	if c.evidence.boundsSum == round.wanted.length {
		return
	}
	for prefix, record := range round.repeated {
		found := round.wanted.seen[prefix]
		found.bound = found.count
		c.answer.seen[prefix] = found
		c.Identical = append(c.Identical, slices.Repeat([]audit.Record{record}, int(found.count)))
	}
}
