package probe

import (
	"cmp"
	"context"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/poller"
)

const (
	// samplePages reach a cap of 1,000 records for each of two products, at 100 a page.
	samplePages = 21
	// sampleRecords are enough to stop at, whatever the pages.
	sampleRecords = 20_000
	// shortPages are for a query that should fit on one, if it is not empty.
	shortPages = 3
	// minSteps in one direction make an order. By chance they come once in 60.
	minSteps = 4
)

// The ages, in days, of the ends of the weeks that are tried.
var (
	sampleAges = []int{0, 7, 14, 21}
	reachAges  = []int{30, 90, 180, 360, 720, 1080, 1440, 1800}
)

func (p *prober) weekAged(days int) aos.Query {
	to := p.now.Add(-time.Duration(days) * day)
	return p.query(to.Add(-aos.MaxSpan), to)
}

func (p *prober) askTheTime(ctx context.Context) {
	now := time.Now()
	if a := p.read(ctx, p.query(now.Add(-time.Second), now), 1, never); a.pages == 0 {
		p.stop(a.err)
	} else if p.ClockSkewSeconds == nil {
		p.unhandled("replies have no Date header, so there is only this machine's clock to go by")
	}
}

// takeSample returns the first recent week that shows an order, or else the fullest.
func (p *prober) takeSample(ctx context.Context) (sample answer) {
	for _, age := range sampleAges {
		a := p.ask(ctx, p.weekAged(age), samplePages, func(a answer) bool { return len(a.records) >= sampleRecords })
		if len(a.records) > 0 {
			p.ReachDays = &age
		}
		if len(a.records) > len(sample.records) {
			sample = a
		}
		if orderOf(sample.records) != Unknown || a.pages == samplePages {
			break
		}
	}
	return sample
}

func timed(records []seenRecord) []seenRecord {
	return slices.DeleteFunc(slices.Clone(records), func(s seenRecord) bool { return s.at.IsZero() })
}

func orderOf(records []seenRecord) string {
	var up, down int
	records = timed(records)
	for i := 1; i < len(records); i++ {
		switch cmp.Compare(records[i].at.Unix(), records[i-1].at.Unix()) {
		case 1:
			up++
		case -1:
			down++
		}
	}
	switch {
	case up > 0 && down > 0:
		return NoOrder
	case up >= minSteps:
		return OldestFirst
	case down >= minSteps:
		return NewestFirst
	}
	return Unknown
}

// askCap looks for records that a whole answer has left out: first of the product
// that has the most, since each may have a cap of its own, and then of any.
func (p *prober) askCap(ctx context.Context, sample answer) {
	if !sample.whole {
		return
	}
	byProduct := map[string][]seenRecord{}
	var top string
	for _, s := range sample.records {
		byProduct[s.productName] = append(byProduct[s.productName], s)
		if len(byProduct[s.productName]) > len(byProduct[top]) {
			top = s.productName
		}
	}
	leftOut := p.leftOutAfter(ctx, sample, byProduct[top])
	if leftOut == nil && len(byProduct) > 1 {
		leftOut = p.leftOutAfter(ctx, sample, sample.records)
	}
	if leftOut == nil {
		return
	}
	size := len(sample.records)
	if len(byProduct) > 1 && !slices.ContainsFunc(leftOut, func(s seenRecord) bool { return s.productName != top }) {
		size, p.CapPerProduct = len(byProduct[top]), true
	}
	p.Cap = &size
	if size < poller.SmallestCap {
		p.unhandled("a query returns at most %d records without saying so, and auditshipper notices such a limit only from %d records up", size, poller.SmallestCap)
	}
}

// leftOutAfter asks for what follows the last of some of the sample's records, and
// returns those that the sample lacks. It returns nil unless they show a cap.
func (p *prober) leftOutAfter(ctx context.Context, sample answer, some []seenRecord) (leftOut []seenRecord) {
	some, rest := timed(some), sample.query
	if len(some) == 0 {
		return nil
	}
	last := some[len(some)-1].at.Truncate(time.Second)
	switch p.Order {
	case OldestFirst:
		rest.From = last
	case NewestFirst:
		rest.To = last.Add(time.Second)
	default:
		rest.To = rest.From.Add(aos.MaxSpan / 2)
	}
	if !rest.From.Before(rest.To) {
		return nil
	}
	// Ties can make paging skip a record, but not a whole second.
	seen := bySecond(timed(sample.records))
	// One or two may just have arrived, and so may any that are fresh.
	const minLeftOut = 3
	capped := func(a answer) bool {
		leftOut = slices.DeleteFunc(timed(a.records), func(s seenRecord) bool {
			return seen[s.at.Unix()] != nil || s.at.After(p.now.Add(-time.Hour)) || !s.at.After(sample.query.From) || !s.at.Before(sample.query.To)
		})
		return len(leftOut) >= minLeftOut
	}
	if !capped(p.ask(ctx, rest, shortPages, capped)) {
		return nil
	}
	return leftOut
}

// askFilter asks for one product, over a range that has another's records too.
func (p *prober) askFilter(ctx context.Context, sample answer) {
	known := slices.DeleteFunc(timed(sample.records), func(s seenRecord) bool { return s.product == "" })
	slices.SortStableFunc(known, func(a, b seenRecord) int { return a.at.Compare(b.at) })
	for i := 1; i < len(known) && p.filter.Product == ""; i++ {
		wanted, other := known[i-1], known[i]
		if wanted.product == other.product {
			continue
		}
		query := p.query(p.around(wanted).From, p.around(other).To)
		query.Product = wanted.product
		if query.To.Sub(query.From) > aos.MaxSpan {
			return
		}
		switch a := p.ask(ctx, query, shortPages, never); {
		case a.has(other):
			p.ProductFilter = FilterIgnored
			p.unhandled("the API ignores the filter for a product, so `products` does not narrow what is shipped")
		case a.whole && a.has(wanted):
			p.ProductFilter = FilterWorks
		case a.whole && len(a.records) == 0:
			p.ProductFilter = FilterLoses
			p.unhandled("the filter for a product leaves out that product's records, so do not set `products`")
		}
		return
	}
}

// askReach tries every age, since a quiet week looks like one beyond reach.
func (p *prober) askReach(ctx context.Context) {
	for _, age := range reachAges {
		a := p.read(ctx, p.weekAged(age), 2, anyRecord)
		switch {
		case len(a.records) > 0:
			p.ReachDays, p.EmptyAtDays = &age, nil
		case a.whole && p.EmptyAtDays == nil:
			p.EmptyAtDays = &age
		case a.err != nil && ctx.Err() == nil:
			p.unhandled("a query for the week that ended %d days ago failed: %s", age, describe(a.err))
			return
		}
	}
}
