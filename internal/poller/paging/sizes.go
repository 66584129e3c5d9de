package paging

import (
	"cmp"
	"time"

	"auditshipper/internal/coverage"
)

// SmallestCap is the smallest answer that is suspected of having been cut off.
const SmallestCap = 50

// Sizes are the two numbers that a cap may limit: all the records of an answer, and those of one product.
type Sizes [2]int

// measure counts some of an answer's records, and notes the first and last second of those in its range.
type measure struct {
	returned int
	// before and after count those that the two margins brought.
	before, after int
	// dated is whether first and last are set.
	dated       bool
	first, last int32
}

func (a *Answer) measure(product string, second int32) {
	part := a.products[product]
	if part == nil {
		part = &measure{}
		a.products[product] = part
	}
	for _, m := range [...]*measure{&a.whole, part} {
		m.returned++
		switch {
		case second == misdated:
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

// TopProduct returns the product with the most records.
func (a *Answer) TopProduct() (top string) {
	largest := 0
	for product, m := range a.products {
		if m.returned > largest || m.returned == largest && product < top {
			largest, top = m.returned, product
		}
	}
	return top
}

// Sizes measures the whole answer, and the product's part of it.
func (a *Answer) Sizes(product string) Sizes { return a.SizesAsPartOf(a.asked, product) }

// SizesAsPartOf leaves out the margins that overlap the other parts of a longer range.
func (a *Answer) SizesAsPartOf(longer coverage.Range, product string) (sizes Sizes) {
	for i, m := range []*measure{&a.whole, cmp.Or(a.products[product], &measure{})} {
		sizes[i] = m.returned
		if a.asked.From.After(longer.From) {
			sizes[i] -= m.before
		}
		if a.asked.To.Before(longer.To) {
			sizes[i] -= m.after
		}
	}
	return sizes
}

// FirstAndLast returns the seconds between which the records of one of the answer's products lie.
// If it has none in the range, the other records stand in. If they have none either, both are zero.
func (a *Answer) FirstAndLast(product string) (first, last time.Time) {
	for _, m := range []*measure{&a.whole, a.products[product]} {
		if m.dated {
			first, last = a.timeOf(m.first), a.timeOf(m.last)
		}
	}
	return first, last
}

// Union holds the records of the parts of one range. It finds those that two parts
// share: the margins bring a misdated record to both sides of a cut.
type Union map[uint64]bool

// Add returns how many of the part's records an earlier part held too.
func (u Union) Add(part *Answer) (shared int) {
	for prefix, c := range part.seen {
		switch {
		case !part.within(c.second) && c.second != misdated:
		case u[prefix]:
			shared += int(c.count)
		default:
			u[prefix] = true
		}
	}
	return shared
}
