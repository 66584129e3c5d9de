package audit

import (
	"slices"
	"strings"
)

// Label is a value that the config adds to events. Its name has only ASCII letters,
// digits, _ and -, and its value is valid UTF-8.
type Label struct{ Name, Value string }

// Labels are sorted by name.
type Labels []Label

// With returns the labels of both. Where both have a name, those given here win.
// cost_center and costCenter count as one name, since some formats spell them alike.
func (l Labels) With(winners Labels) Labels {
	compare := func(a, b Label) int { return strings.Compare(a.plainName(), b.plainName()) }
	all := slices.Concat(winners, l)
	slices.SortStableFunc(all, compare)
	return slices.CompactFunc(all, func(a, b Label) bool { return compare(a, b) == 0 })
}

var nameSeparators = strings.NewReplacer("_", "", "-", "")

func (l Label) plainName() string { return nameSeparators.Replace(strings.ToLower(l.Name)) }
