package checkpoint

import (
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// Answer is a query's answer that is large enough to have been cut off.
type Answer struct {
	coverage.Range
	coverage.Filter
	// Sizes has that of the whole answer, and that of its product with the most records.
	Sizes Sizes `json:"sizes"`
	// Top is that product, as audit.Record has it.
	Top string `json:"top"`
	// Pages is how many the answer took.
	Pages int `json:"pages"`
	// Cuts part the range so that the answer's records lie on both sides.
	Cuts []time.Time `json:"cuts"`
	// Checked is the part that has been read again.
	Checked coverage.Set `json:"checked,omitempty"`
}

// Sizes are the two numbers that a cap may limit.
type Sizes [2]Size

// Size counts some of an answer's records.
type Size struct {
	// Returned includes the records that only the query's margins brought.
	Returned int `json:"returned"`
	// InParts is how many the parts that have been read again held of the same time.
	InParts int `json:"in_parts,omitempty"`
}

// CutOff is how many more records the parts held.
func (s Size) CutOff() int { return s.InParts - s.Returned }

// Reach reports whether either size is one of the caps.
func (s Sizes) Reach(caps []int) bool {
	return slices.Contains(caps, s[0].Returned) || slices.Contains(caps, s[1].Returned)
}

// NoteAnswer keeps the answers that are the largest by either size. Of several
// that are equal it keeps all, since a cap would have cut off any of them.
func (t *Tenant) NoteAnswer(answer Answer) {
	t.Largest = append(t.Largest, answer)
	largest := t.LargestSizes()
	t.Largest = slices.DeleteFunc(t.Largest, func(a Answer) bool { return a.Sizes[0].Returned < largest[0] && a.Sizes[1].Returned < largest[1] })
}

// LargestSizes returns the most that any answer in Largest has returned, by each of Sizes.
func (t *Tenant) LargestSizes() (largest [len(Sizes{})]int) {
	for _, answer := range t.Largest {
		for i, size := range answer.Sizes {
			largest[i] = max(largest[i], size.Returned)
		}
	}
	return largest
}

// Unchecked returns the time of the answers in Largest that begin at a time or after it.
func (t *Tenant) Unchecked(from time.Time) (ranges coverage.Set) {
	for _, answer := range t.Largest {
		if !answer.From.Before(from) {
			ranges = ranges.With(answer.Range)
		}
	}
	return ranges
}

// Peaks show which of a tenant's caps cannot be real, since an answer has exceeded them.
type Peaks [len(Sizes{})]struct {
	Records int       `json:"records"`
	At      time.Time `json:"at"`
}

// Note raises the peaks to an answer's sizes, less the records that it may have repeated.
func (p *Peaks) Note(sizes Sizes, repeats int, now time.Time) {
	const lifetime = 30 * coverage.Day // The API may get a cap, or a lower one.
	for i, size := range sizes {
		if records := size.Returned - repeats; records >= p[i].Records || now.Sub(p[i].At).Abs() > lifetime {
			p[i].Records, p[i].At = records, now
		}
	}
}

// Confirm reports whether either size is one of the caps, and no answer has exceeded it.
func (p Peaks) Confirm(sizes Sizes, caps []int) bool {
	for i, size := range sizes {
		if slices.Contains(caps, size.Returned) && size.Returned >= p[i].Records {
			return true
		}
	}
	return false
}
