package match

import (
	"bytes"
	"slices"
)

// prefilter rejects raw lines that cannot match. A line passes if, in each list,
// at least one search finds something.
type prefilter [][]searchFunc

// requireOneOf adds a list that finds any of the texts. It adds nothing if there
// are no texts, or if one of them has no needle.
func (s *prefilter) requireOneOf(folded ...[]byte) {
	var searches []searchFunc
	for _, text := range folded {
		n := newNeedle(text)
		if len(n.text) == 0 {
			return
		}
		searches = append(searches, n.searches()...)
	}
	if len(searches) > 0 {
		*s = append(*s, searches)
	}
}

func (s prefilter) mayMatch(line []byte) bool {
	for _, searches := range s {
		if !slices.ContainsFunc(searches, func(find searchFunc) bool { return find(line) >= 0 }) {
			return false
		}
	}
	return true
}

// scan visits, in order, the lines that may match. The first list of searches runs
// over all lines at once, which is much faster than line by line.
func (s prefilter) scan(lines []byte, visit func(lines []byte) error) error {
	if len(s) == 0 {
		return visit(lines)
	}
	var room [256]int
	starts := room[:0]
	for _, find := range s[0] {
		for from := 0; from < len(lines); {
			ahead := find(lines[from:])
			if ahead < 0 {
				break
			}
			starts = append(starts, bytes.LastIndexByte(lines[:from+ahead], '\n')+1)
			from = lineEnd(lines, from+ahead)
		}
	}
	slices.Sort(starts)
	for _, start := range slices.Compact(starts) {
		if line := lines[start:lineEnd(lines, start)]; s[1:].mayMatch(line) {
			if err := visit(line); err != nil {
				return err
			}
		}
	}
	return nil
}

// lineEnd returns the place after the line that holds a place.
func lineEnd(lines []byte, within int) int { return within + bytes.IndexByte(lines[within:], '\n') + 1 }
