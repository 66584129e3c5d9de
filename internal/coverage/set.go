package coverage

import (
	"slices"
	"sort"
	"time"
)

// Set is ranges in order, none of which is empty or touches another. No method
// changes its receiver.
type Set []Range

// SetOf joins the ranges.
func SetOf(ranges ...Range) Set {
	ranges = slices.DeleteFunc(slices.Clone(ranges), Range.Empty)
	slices.SortFunc(ranges, func(a, b Range) int { return a.From.Compare(b.From) })
	var set Set
	for _, r := range ranges {
		last := len(set) - 1
		switch {
		case last < 0 || r.From.After(set[last].To):
			set = append(set, r)
		case r.To.After(set[last].To):
			set[last].To = r.To
		}
	}
	return set
}

// With adds the ranges.
func (s Set) With(ranges ...Range) Set { return SetOf(slices.Concat([]Range(s), ranges)...) }

// Without takes the ranges away.
func (s Set) Without(ranges ...Range) (rest Set) {
	holes := SetOf(ranges...)
	for _, r := range s {
		for len(holes) > 0 && !holes[0].To.After(r.From) {
			holes = holes[1:]
		}
		for _, hole := range holes {
			if !hole.From.Before(r.To) {
				break
			}
			if hole.From.After(r.From) {
				rest = append(rest, Range{r.From, hole.From})
			}
			r.From = hole.To
		}
		if !r.Empty() {
			rest = append(rest, r)
		}
	}
	return rest
}

// Within keeps what lies in the ranges too.
func (s Set) Within(ranges ...Range) Set { return s.Without(s.Without(ranges...)...) }

// Covers reports whether all of the ranges lie in the set.
func (s Set) Covers(ranges ...Range) bool { return len(SetOf(ranges...).Without(s...)) == 0 }

// Holds reports whether t lies in the set.
func (s Set) Holds(t time.Time) bool {
	i := sort.Search(len(s), func(i int) bool { return s[i].To.After(t) })
	return i < len(s) && s[i].Holds(t)
}

// Overlaps reports whether any of r lies in the set.
func (s Set) Overlaps(r Range) bool { return slices.ContainsFunc(s, r.Overlaps) }

// Reach is how far the set goes on from t without a hole.
func (s Set) Reach(t time.Time) time.Time {
	if i := slices.IndexFunc(s, func(r Range) bool { return r.Holds(t) }); i >= 0 {
		return s[i].To
	}
	return t
}

// WholeDays widens the set to the UTC days that it touches.
func (s Set) WholeDays() Set {
	days := make([]Range, len(s))
	for i, r := range s {
		days[i] = r.WholeDays()
	}
	return SetOf(days...)
}

// Days lists the UTC days that the set touches.
func (s Set) Days() (days []Range) {
	for _, r := range s.WholeDays() {
		days = append(days, r.Days()...)
	}
	return days
}

// Seconds is the set's total length, which a Duration may be too short for.
func (s Set) Seconds() (total int64) {
	for _, r := range s {
		total += r.To.Unix() - r.From.Unix()
	}
	return total
}
