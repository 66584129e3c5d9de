package coverage

import "slices"

// Gap is a range whose reading failed, or whose answers contradict each other.
type Gap struct {
	Range
	Filter
	Reason string `json:"reason"`
}

// Gaps is in the order of time. No method changes its receiver.
type Gaps []Gap

// With adds a gap. Those of its filter that it touches join it, and take its reason.
func (gaps Gaps) With(gap Gap) (all Gaps) {
	for _, other := range gaps {
		if joined := SetOf(gap.Range, other.Range); other.Filter == gap.Filter && len(joined) == 1 {
			gap.Range = joined[0]
		} else {
			all = append(all, other)
		}
	}
	all = append(all, gap)
	slices.SortStableFunc(all, func(a, b Gap) int { return a.From.Compare(b.From) })
	return all
}

// Without closes a range under a filter.
func (gaps Gaps) Without(r Range, filter Filter) (rest Gaps) {
	for _, gap := range gaps {
		parts := SetOf(gap.Range)
		if gap.Filter == filter {
			parts = parts.Without(r)
		}
		for _, gap.Range = range parts {
			rest = append(rest, gap)
		}
	}
	return rest
}

// Within keeps the parts of the gaps that lie in r.
func (gaps Gaps) Within(r Range) (parts Gaps) {
	for _, gap := range gaps {
		gap.Range = gap.Clip(r)
		if !gap.Empty() {
			parts = append(parts, gap)
		}
	}
	return parts
}

// Of returns the time that is a gap under the filter.
func (gaps Gaps) Of(filter Filter) Set {
	return slices.DeleteFunc(slices.Clone(gaps), func(gap Gap) bool { return gap.Filter != filter }).Ranges()
}

// Ranges returns the time that is a gap under any filter.
func (gaps Gaps) Ranges() Set {
	ranges := make([]Range, len(gaps))
	for i, gap := range gaps {
		ranges[i] = gap.Range
	}
	return SetOf(ranges...)
}

// Under restates the gaps for narrower filters.
func (gaps Gaps) Under(filters []Filter) (restated Gaps) {
	for _, gap := range gaps {
		for _, filter := range filters {
			if gap.Includes(filter) {
				restated = restated.With(Gap{gap.Range, filter, gap.Reason})
			}
		}
	}
	return restated
}
