package match

import "slices"

// Selector matches an event that meets all of its conditions.
type Selector []Condition

// Matches reports whether the event does.
func (s Selector) Matches(event *Candidate) bool {
	for i := range s {
		if !s[i].Holds(event) {
			return false
		}
	}
	return true
}

// Selection is a sink's include and exclude. The zero value passes every event.
type Selection struct{ Include, Exclude []Selector }

// Passes reports whether the event matches some Include, or there is none, and no Exclude.
func (s Selection) Passes(event *Candidate) bool {
	matches := func(selector Selector) bool { return selector.Matches(event) }
	return (len(s.Include) == 0 || slices.ContainsFunc(s.Include, matches)) && !slices.ContainsFunc(s.Exclude, matches)
}

// IsZero reports whether the selection has no selector.
func (s Selection) IsZero() bool { return len(s.Include)+len(s.Exclude) == 0 }
