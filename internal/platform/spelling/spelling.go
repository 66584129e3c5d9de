// Package spelling finds what a mistyped name was meant to be.
package spelling

import (
	"fmt"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the candidate that the word is most likely a typo of. It returns ""
// if none is close, or if two are equally close: a wrong guess is worse than none.
func Nearest(word string, candidates []string) string {
	nearest, best := "", unrelated
	for _, candidate := range candidates {
		d := distance(normalize(word), normalize(candidate))
		switch {
		case d < best:
			nearest, best = candidate, d
		case d == best:
			nearest = ""
		}
	}
	return nearest
}

// Hint ends a message about an unknown word. It names the nearest choice, or else lists them all.
func Hint(word string, choices []string) string {
	if nearest := Nearest(word, choices); nearest != "" {
		return fmt.Sprintf("the nearest is %q", nearest)
	}
	return "choose from " + strings.Join(choices, ", ")
}

// Distances count edits. A prefix counts as maxEdits, however much it leaves out.
const (
	maxEdits  = 2
	unrelated = maxEdits + 1
)

var separators = strings.NewReplacer("_", "", "-", "", ".", "", " ", "")

// normalize makes clientId, Client-ID and client_id the same word.
func normalize(word string) string { return separators.Replace(strings.ToLower(word)) }

func distance(a, b string) int {
	if len(a) > len(b) {
		a, b = b, a
	}
	edits := levenshtein.ComputeDistance(a, b)
	switch {
	case edits <= min(len(b)/4, maxEdits): // One edit in four letters: "us" is no typo of "uk".
		return edits
	case isTransposed(a, b):
		return 1
	case strings.HasPrefix(b, a) && (len(a) >= 3 || len(a) == 2 && len(b) == 3): // splunk for splunk_hec, usa for us
		return maxEdits
	}
	return unrelated
}

// isTransposed reports whether swapping two neighbouring letters turns a into b.
func isTransposed(a, b string) bool {
	for i := 1; i < len(a); i++ {
		if a[:i-1]+a[i:i+1]+a[i-1:i]+a[i+1:] == b {
			return true
		}
	}
	return false
}
