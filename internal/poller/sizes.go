package poller

import (
	"cmp"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

// measure counts some of an answer's records, and notes the first and last second of those in its window.
type measure struct {
	returned int
	// before and after count those that the two margins brought.
	before, after int
	// dated is whether first and last are set.
	dated       bool
	first, last int32
}

func (a *answer) measure(product string, second int32) {
	part := a.products[product]
	if part == nil {
		part = &measure{}
		a.products[product] = part
	}
	for _, m := range [...]*measure{&a.whole, part} {
		m.returned++
		switch {
		case second == astray:
		case second < 0:
			m.before++
		case !a.within(second):
			m.after++
		case !m.dated:
			m.dated, m.first, m.last = true, second, second
		default:
			m.first, m.last = min(m.first, second), max(m.last, second)
		}
	}
}

// sizes measures the whole answer, and its product with the most records.
func (a *answer) sizes() (sizes checkpoint.Sizes, top string) {
	most := 0
	for product, m := range a.products {
		if m.returned > most || m.returned == most && product < top {
			most, top = m.returned, product
		}
	}
	return a.sizesWith(top), top
}

func (a *answer) sizesWith(product string) checkpoint.Sizes { return a.shareOf(a.of, product) }

// shareOf leaves out the margins that the other parts of a longer range vouch for.
func (a *answer) shareOf(longer Range, product string) (sizes checkpoint.Sizes) {
	for i, m := range []*measure{&a.whole, cmp.Or(a.products[product], &measure{})} {
		sizes[i].Returned = m.returned
		if a.of.From.After(longer.From) {
			sizes[i].Returned -= m.before
		}
		if a.of.To.Before(longer.To) {
			sizes[i].Returned -= m.after
		}
	}
	return sizes
}

// cutsThrough parts the window so that the product's records lie on both sides.
// Its halves would prove nothing where all the records lie in one of them.
func (a *answer) cutsThrough(product string) []time.Time {
	around := density{window: a.of}
	for _, m := range []*measure{&a.whole, a.products[product]} {
		if m.dated {
			around.oldest, around.newest = a.timeOf(m.first), a.timeOf(m.last)
		}
	}
	if around.seen().Span() <= coverage.RecordSpan {
		return around.cutsAroundRecords()
	}
	return []time.Time{around.seen().Middle()}
}
