package poller

import (
	"context"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// witnessQuery is where a record should show.
type witnessQuery struct {
	Range
	filter coverage.Filter
}

// findWitness returns a record that the API shows now, from before the days that are
// next to settle if it can, or else the zero Sample. Usually that takes one request.
func (s *sweeper) findWitness(ctx context.Context, unproven []*outcome) (checkpoint.Sample, error) {
	queries, err := s.witnessQueries(unproven)
	if err != nil {
		return checkpoint.Sample{}, err
	}
	for _, q := range queries {
		if slices.Contains(s.absent, q) {
			continue
		}
		shown, err := s.firstShown(ctx, q)
		if !shown.IsZero() {
			return checkpoint.Sample{Time: shown, Filter: q.filter}, nil
		}
		if stopsAll(err) {
			return checkpoint.Sample{}, err
		}
		s.absent = append(s.absent, q)
		// A failure is no absence, unless the API has never answered for that time.
		if last := q.To.Add(-time.Second); err != nil && s.state.Read.All.Holds(last) {
			s.unanswered = earliest(s.unanswered, last)
		}
	}
	return checkpoint.Sample{}, nil
}

// witnessQueries lists them from the one that would allow the most seals to the last resort.
func (s *sweeper) witnessQueries(unproven []*outcome) (queries []witnessQuery, err error) {
	t := &s.state
	exactly := func(sample checkpoint.Sample) {
		if !sample.Time.IsZero() && slices.Contains(s.filters, sample.Filter) {
			queries = append(queries, witnessQuery{coverage.SecondOf(sample.Time), sample.Filter})
		}
	}
	if ready := readyDays(t.Sweep, swept(t, s.filters, unproven...)); len(ready) > 0 {
		first := ready[0].From
		if t.Witness.Time.Before(first) {
			exactly(t.Witness)
		}
		earlier, err := s.knownBefore(first)
		if err != nil {
			return nil, err
		}
		queries = append(queries, earlier...)
	}
	for _, sample := range oldestSamples(t.Sweep, unproven) {
		exactly(sample)
	}
	newest, err := s.knownBefore(t.Sweep.To)
	return append(queries, newest...), err
}

// oldestSamples has the oldest record that the sweep has seen and, since that may
// have aged out, the last records of the first days.
func oldestSamples(sweep *checkpoint.Sweep, unproven []*outcome) []checkpoint.Sample {
	samples := []checkpoint.Sample{sweep.Oldest}
	for _, finding := range sweep.Found {
		samples = append(samples, finding.Sample)
	}
	for _, out := range unproven {
		samples = append(samples, checkpoint.Sample{Time: out.oldest, Filter: out.window.filter})
		for _, finding := range out.found {
			samples = append(samples, finding.Sample)
		}
	}
	samples = slices.DeleteFunc(samples, func(sample checkpoint.Sample) bool { return sample.Time.IsZero() })
	slices.SortFunc(samples, func(a, b checkpoint.Sample) int { return a.Time.Compare(b.Time) })
	return samples[:min(len(samples), 4)]
}

// knownBefore lists where the last known record before a time should show. It may be
// gone, or belong to another filter, so its week follows.
func (p *Poller) knownBefore(limit time.Time) (queries []witnessQuery, err error) {
	at, err := p.store.LatestKnown(p.API.TenantID, limit)
	if second := coverage.SecondOf(at); !at.IsZero() {
		for _, r := range []Range{second, {From: second.To.Add(-longestWindow), To: second.To}} {
			for _, filter := range p.filters {
				queries = append(queries, witnessQuery{r, filter})
			}
		}
	}
	return queries, err
}

// Witness reports whether any record is known, and whether the API shows one now.
// Unless it does, its empty answers prove nothing.
func (p *Poller) Witness(ctx context.Context, retryFor time.Duration) (known, shown bool, err error) {
	c := p.collection(destination{ready: context.Cause}, Manner{RetryFor: retryFor})
	queries, err := p.knownBefore(p.moment().end())
	for i := 0; i < len(queries) && err == nil && !shown; i++ {
		var at time.Time
		if at, err = c.firstShown(ctx, queries[i]); !stopsAll(err) {
			err = nil // That range may be a gap.
		}
		shown = !at.IsZero()
	}
	return len(queries) > 0, shown, err
}

// firstShown returns the oldest time on the first page that holds a record of the range.
func (c *collection) firstShown(ctx context.Context, q witnessQuery) (shown time.Time, err error) {
	f := fetch{collection: c}
	seen := newAnswer(q.Range)
	err = f.query(ctx, window{Range: q.Range, filter: q.filter, attempts: 3}.query(), func(page aos.Page) (bool, bool, error) {
		for i := range page.Records {
			if at := page.Records[i].Time; q.Holds(at) {
				shown = earliest(shown, at)
			}
		}
		return seen.addPage(page.Records), shown.IsZero(), nil
	})
	return shown, err
}
