package paging

import "math"

const (
	// maxFruitlessRounds in a row that raise no bound end a check.
	maxFruitlessRounds = 8
	// maxRounds ends a check whose records keep arriving, or whose queries keep failing.
	maxRounds = 64
	// missedRoundCost is how many rounds one that was of no use counts as.
	missedRoundCost = 4
	// oddsWanted is how unlikely it must be that rounds agree by chance.
	oddsWanted = 20_000
	// A whole range of more than cheapPages is believed after costlyRounds that agree.
	cheapPages, costlyRounds = 32, 6
)

// evidence is what the rounds of one check have shown.
//
// The most copies of a record on any one page is a lower bound of its count. A round's
// length is the sum of the true counts. So all is known once the bounds add up to the
// length. Identical records that never share a page cannot be proved in this way. They
// are believed when so many rounds agree that chance is no explanation.
type evidence struct {
	// wholeRange is set where the records have no second to ask for.
	wholeRange, costly bool

	bounds    map[uint64]copies
	boundsSum int
	// firstLength and firstCounts are from the answer that called for the check.
	firstLength int
	firstCounts uint64
	// length is from the last round.
	length                  int
	rounds, fruitlessRounds int
	// countsAt has the hash of a round's counts, by the round's length.
	countsAt map[int]uint64
	// unstable is set once two rounds of one length differ, which shows that the records have no fixed order.
	unstable bool
	streak   streak
}

// streak is the rounds in a row that have given the same counts.
type streak struct {
	counts uint64
	rounds int
	// sequenceOf is keyed by a round's layout.
	sequenceOf map[uint64]uint64
	// shuffled is set once one layout has shown two sequences, and reordered once any two sequences differ.
	shuffled, reordered bool
}

func newEvidence() *evidence {
	return &evidence{bounds: map[uint64]copies{}, countsAt: map[int]uint64{}}
}

// countHash adds up to the same for rounds with the same counts in any order.
func countHash(prefix uint64, c copies) uint64 { return mix(prefix, uint64(c.count)) }

// begin adds a record of the answer that called for the check.
func (e *evidence) begin(prefix uint64, c copies) {
	e.firstLength += int(c.count)
	e.firstCounts += countHash(prefix, c)
	e.length = e.firstLength
	e.raiseBound(prefix, c)
}

func (e *evidence) raiseBound(prefix uint64, c copies) (raised bool) {
	before := e.bounds[prefix].bound
	if c.bound <= before {
		return false
	}
	c.count = c.bound
	e.bounds[prefix] = c
	e.boundsSum += int(c.bound - before)
	return true
}

func (e *evidence) exhausted() bool {
	return e.fruitlessRounds >= maxFruitlessRounds || e.rounds >= maxRounds
}

// miss counts a round that was of no use.
func (e *evidence) miss(failed bool) {
	e.rounds += missedRoundCost
	if failed {
		// It may have failed on a hidden record, so that only the rounds which skip it get through.
		e.streak, e.fruitlessRounds = streak{}, 0
	}
}

// lacksAny reports whether the round has fewer copies of some record than are known to exist.
func (e *evidence) lacksAny(round *Round) bool {
	for prefix, known := range e.bounds {
		if round.wanted.seen[prefix].count < known.bound {
			return true
		}
	}
	return false
}

// add reports whether, with this round, the counts are known.
func (e *evidence) add(round *Round) bool {
	e.rounds++
	e.fruitlessRounds++
	var counts uint64
	for prefix, c := range round.wanted.seen {
		counts += countHash(prefix, c)
		if e.raiseBound(prefix, c) {
			e.fruitlessRounds = 0
		}
	}
	e.length = round.wanted.length
	e.countsAt[e.firstLength] = e.firstCounts
	if earlier, ok := e.countsAt[e.length]; ok && earlier != counts {
		e.unstable = true
	}
	e.countsAt[e.length] = counts
	switch {
	case e.boundsSum == e.length:
		return true
	case e.lacksAny(round):
		e.streak = streak{}
		return false
	}
	e.streak.add(round, counts)
	return e.convincing(round)
}

func (s *streak) add(round *Round, counts uint64) {
	if s.rounds == 0 || counts != s.counts {
		*s = streak{counts: counts, sequenceOf: map[uint64]uint64{}}
	}
	s.rounds++
	for layout, sequence := range s.sequenceOf {
		s.reordered = s.reordered || sequence != round.sequence
		s.shuffled = s.shuffled || sequence != round.sequence && layout == round.layout
	}
	s.sequenceOf[round.layout] = round.sequence
}

// convincing reports whether the streak that ends with this round is too long for chance.
func (e *evidence) convincing(round *Round) bool {
	if e.wholeRange {
		return !e.unstable && (e.streak.rounds >= maxFruitlessRounds || e.costly && e.streak.rounds >= costlyRounds)
	}
	// Among few records, a round repeats the last one's mistake about one time in four.
	choices := float64(max(len(e.bounds), 4))
	needed := min(1+int(math.Ceil(math.Log(oddsWanted)/math.Log(choices))), maxFruitlessRounds-1)
	layouts := len(e.streak.sequenceOf)
	switch {
	case e.streak.rounds < needed || e.unstable:
		return false
	case e.streak.shuffled || layouts >= needed:
		return true
	case !e.exhausted():
		return false // A wider query may yet move the breaks, or bring the identical records together.
	case layouts > 1:
		return !e.streak.reordered
	}
	// An order that depends on the offset repeats its mistakes while the breaks stand still.
	for _, c := range round.wanted.seen {
		if c.count == 1 {
			return false
		}
	}
	return true
}
