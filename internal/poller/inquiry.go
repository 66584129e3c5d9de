package poller

import (
	"bytes"
	"math"
	"time"

	"auditshipper/internal/audit"
)

const (
	// barrenAnswers in a row that raise no bound end an inquiry.
	barrenAnswers = 8
	// mostAnswers ends one whose records keep arriving, or whose queries keep failing.
	mostAnswers = 64
	// oddsWanted is how unlikely it must be that answers agree by chance.
	oddsWanted = 20_000
	// A window of more than cheapPages is believed after costlyAnswers that agree.
	cheapPages, costlyAnswers = 32, 6
)

// reply is an answer as an inquiry needs it: of the wanted records alone, with
// where they stood.
type reply struct {
	*answer
	// total counts the other records too, and lead those before the first wanted one.
	total, lead int
	cutOff      bool
	// layout is a hash of where the wanted records began and their pages broke, and
	// sequence one of their order.
	layout, sequence uint64
	repeats          map[uint64]audit.Record
}

func newReply(of Range) *reply {
	return &reply{answer: newAnswer(of), repeats: map[uint64]audit.Record{}}
}

func mix(hash, value uint64) uint64 {
	const oddAndIrregular = 0x9E3779B97F4A7C15
	hash = (hash ^ value) * oddAndIrregular
	return hash ^ hash>>29
}

// addWanted returns the page's records whose times are wanted.
func (r *reply) addWanted(page []audit.Record, wants func(time.Time) bool) (wanted []audit.Record) {
	for i := range page {
		if !wants(page[i].Time) {
			continue
		}
		if r.length+len(wanted) == 0 {
			r.lead = r.total + i
			r.layout = mix(1, uint64(r.lead))
		}
		wanted, r.sequence = append(wanted, page[i]), mix(r.sequence, prefixOf(&page[i]))
	}
	if r.total += len(page); len(wanted) > 0 {
		r.layout = mix(r.layout, uint64(len(wanted)))
	}
	r.addPage(wanted)
	for _, record := range wanted {
		if prefix := prefixOf(&record); r.seen[prefix].inQuestion() {
			record.JSON = bytes.Clone(record.JSON) // Lets go of the page.
			r.repeats[prefix] = record
		}
	}
	return wanted
}

// inquiry weighs answers about how many copies there are of some records.
//
// The most copies on any one page is a lower bound, and an answer's length is the
// sum of the true counts. So all is known once the bounds add up to the length.
// Twins that never share a page are believed when answers agree that could not
// well do so by chance.
type inquiry struct {
	// ofWindow inquiries are about a whole window, for records with no second to ask for.
	ofWindow, costly bool

	bounds    map[uint64]sighting
	boundsSum int
	// firstLength is the length in the answer that raised the question, and length in the last.
	firstLength, length int
	answers, barren     int
	// countsAt is by an answer's length. Two of one length that differ show that
	// ties have no fixed order.
	countsAt map[int]uint64
	unstable bool
	// firstCounts is that of the answer that raised the question.
	firstCounts uint64
	agreement
}

// agreement is the answers in a row that have given the same counts.
type agreement struct {
	counts uint64
	streak int
	// sequenceOf is by layout.
	sequenceOf map[uint64]uint64
	// shuffled is set once one layout has shown two sequences, and reordered once any two differ.
	shuffled, reordered bool
}

func newInquiry() *inquiry {
	return &inquiry{bounds: map[uint64]sighting{}, countsAt: map[int]uint64{}}
}

// countHash adds up to the same for answers with the same counts in any order.
func countHash(prefix uint64, s sighting) uint64 { return mix(prefix, uint64(s.count)) }

func (q *inquiry) begin(prefix uint64, s sighting) {
	q.firstLength += int(s.count)
	q.length, q.firstCounts = q.firstLength, q.firstCounts+countHash(prefix, s)
	q.raise(prefix, s)
}

func (q *inquiry) raise(prefix uint64, s sighting) bool {
	before := q.bounds[prefix].bound
	if s.bound <= before {
		return false
	}
	s.count = s.bound
	q.bounds[prefix], q.boundsSum = s, q.boundsSum+int(s.bound-before)
	return true
}

func (q *inquiry) over() bool { return q.barren >= barrenAnswers || q.answers >= mostAnswers }

// miss counts an answer that was of no use, at a price that allows only some.
func (q *inquiry) miss(failed bool) {
	// It may have failed on a hidden record, so that only answers which skip it get through.
	if q.answers += 4; failed {
		q.agreement, q.barren = agreement{}, 0
	}
}

func (q *inquiry) lacksAny(heard *reply) bool {
	for prefix, bound := range q.bounds {
		if heard.seen[prefix].count < bound.bound {
			return true
		}
	}
	return false
}

// hear reports whether the counts are now known.
func (q *inquiry) hear(heard *reply) bool {
	q.answers++
	q.barren++
	var counts uint64
	for prefix, s := range heard.seen {
		if counts += countHash(prefix, s); q.raise(prefix, s) {
			q.barren = 0
		}
	}
	q.countsAt[q.firstLength] = q.firstCounts
	if earlier, ok := q.countsAt[heard.length]; ok && earlier != counts {
		q.unstable = true
	}
	q.length, q.countsAt[heard.length] = heard.length, counts
	switch {
	case q.boundsSum == heard.length:
		return true
	case q.lacksAny(heard):
		q.agreement = agreement{}
		return false
	}
	q.join(heard, counts)
	return q.convincing(heard)
}

func (q *inquiry) join(heard *reply, counts uint64) {
	if q.streak == 0 || counts != q.counts {
		q.agreement = agreement{counts: counts, sequenceOf: map[uint64]uint64{}}
	}
	q.streak++
	for layout, sequence := range q.sequenceOf {
		q.reordered = q.reordered || sequence != heard.sequence
		q.shuffled = q.shuffled || sequence != heard.sequence && layout == heard.layout
	}
	q.sequenceOf[heard.layout] = heard.sequence
}

func (q *inquiry) convincing(heard *reply) bool {
	if q.ofWindow {
		return !q.unstable && (q.streak >= barrenAnswers || q.costly && q.streak >= costlyAnswers)
	}
	// Among few records, an answer repeats the last one's mistake about one time in four.
	needed := min(1+int(math.Ceil(math.Log(oddsWanted)/math.Log(float64(max(len(q.bounds), 4))))), barrenAnswers-1)
	switch layouts := len(q.sequenceOf); {
	case q.streak < needed || q.unstable:
		return false
	case q.shuffled || layouts >= needed:
		return true
	case !q.over():
		return false // A wider query may yet move the breaks, or bring the twins together.
	case layouts > 1:
		return !q.reordered
	}
	// An order that depends on the offset repeats its mistakes while the breaks stand still.
	for _, s := range heard.seen {
		if s.count == 1 {
			return false
		}
	}
	return true
}
