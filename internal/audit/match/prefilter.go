package match

import (
	"bytes"
	"slices"
)

// sieve rejects raw lines that cannot match. A line needs a find by one probe of each list.
type sieve [][]probe

// needOneOf asks nothing for an empty list, as a filter does, or if a text gives no clue.
func (s *sieve) needOneOf(folded ...[]byte) {
	var probes []probe
	for _, text := range folded {
		c := newClue(text)
		if len(c.text) == 0 {
			return
		}
		probes = append(probes, c.probes()...)
	}
	if len(probes) > 0 {
		*s = append(*s, probes)
	}
}

func (s sieve) mayMatch(line []byte) bool {
	for _, probes := range s {
		if !slices.ContainsFunc(probes, func(find probe) bool { return find(line) >= 0 }) {
			return false
		}
	}
	return true
}

// sift visits, in order, those of some whole lines that may match. The first list
// of probes runs over all of them at once, which is far quicker than line by line.
func (s sieve) sift(lines []byte, visit func(lines []byte) error) error {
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
