package probe

import (
	"context"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
)

// bySecond returns the different records of each second.
func bySecond(records []seenRecord) map[int64]map[audit.Fingerprint]bool {
	seconds := map[int64]map[audit.Fingerprint]bool{}
	for _, s := range timed(records) {
		if seconds[s.at.Unix()] == nil {
			seconds[s.at.Unix()] = map[audit.Fingerprint]bool{}
		}
		seconds[s.at.Unix()][s.id] = true
	}
	return seconds
}

// inQuietestSecond returns the record whose second is cheapest to ask for.
func inQuietestSecond(records []seenRecord) (seenRecord, bool) {
	seconds := bySecond(records)
	if len(seconds) == 0 {
		return seenRecord{}, false
	}
	return slices.MinFunc(timed(records), func(a, b seenRecord) int { return len(seconds[a.at.Unix()]) - len(seconds[b.at.Unix()]) }), true
}

// around is the query by which the poller would collect a record's second.
func (p *prober) around(record seenRecord) aos.Query {
	second := record.at.Truncate(time.Second)
	return p.query(second.Add(-time.Second), second.Add(2*time.Second))
}

// askEdges puts one record at each end of a range.
func (p *prober) askEdges(ctx context.Context, sample answer) {
	record, ok := inQuietestSecond(sample.records)
	if !ok {
		return
	}
	if p.stats.spellings[withFraction] > 0 {
		p.TimePrecision = Fractions
	}
	found := func(a answer) bool { return a.has(record) }
	if a := p.ask(ctx, p.around(record), shortPages, found); !found(a) {
		if a.whole {
			p.unhandled("a record is not found at its own actionTime, so the API selects by another time or zone")
		}
		return
	}
	// The API may refuse a fraction, which the program never sends.
	shows := func(from, to time.Duration) (shown, known bool) {
		query := p.query(record.at.Add(from), record.at.Add(to))
		query.Fractions = true
		a := p.read(ctx, query, shortPages, found)
		return found(a), found(a) || a.whole
	}
	atStart, startKnown := shows(0, time.Second)
	atEnd, endKnown := shows(-time.Second, 0)
	if !startKnown || !endKnown {
		return
	}
	if atStart && !atEnd {
		// That is also how a record looks that lies just after its printed time.
		after, afterKnown := shows(time.Microsecond, time.Second)
		if !afterKnown {
			return
		}
		if after {
			// A server that drops a query's fraction would say so too, but not this.
			if within, _ := shows(0, time.Second-time.Microsecond); within {
				p.TimePrecision = HiddenFractions
			}
			return
		}
	}
	if p.TimePrecision == Unknown {
		p.TimePrecision = Seconds
	}
	p.Edges = map[[2]bool]string{{true, true}: BothEdges, {true, false}: StartEdge, {false, true}: EndEdge, {false, false}: NeitherEdge}[[2]bool{atStart, atEnd}]
}

// askTies asks several times for the second that has most records, which then
// lies at another offset than it did in the sample.
func (p *prober) askTies(ctx context.Context, sample answer) {
	seconds := bySecond(sample.records)
	if len(seconds) == 0 {
		return
	}
	fullest := slices.MaxFunc(timed(sample.records), func(a, b seenRecord) int { return len(seconds[a.at.Unix()]) - len(seconds[b.at.Unix()]) })
	size := len(seconds[fullest.at.Unix()])
	if size < 2 {
		return
	}
	tiedIn := func(a answer) (ids []audit.Fingerprint) {
		for _, s := range a.records {
			if s.at.Unix() == fullest.at.Unix() {
				ids = append(ids, s.id)
			}
		}
		return ids
	}
	var first []audit.Fingerprint
	// Two records keep their order by chance once in two tries, three once in six.
	for try := range max(2, 7-size) {
		tied := tiedIn(p.ask(ctx, p.around(fullest), 2, anyRecord))
		switch {
		case len(tied) < 2:
			return
		case try == 0:
			first = tied
		case !slices.Equal(first, tied):
			p.Ties = ChangingTies
			return
		}
	}
	sampled := tiedIn(sample)
	both := min(len(sampled), len(first))
	p.Ties = StableTies
	if !slices.Equal(sampled[:both], first[:both]) {
		p.Ties = TiesByOffset
	}
}
