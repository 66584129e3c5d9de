package simulator

import (
	"crypto/sha256"
	"fmt"
	"strings"
)

// Difference is how one multiset of records falls short of another. A record
// is listed once for each copy that is missing or too many.
type Difference struct {
	// Lost were wanted more often than they came.
	Lost [][]byte
	// Doubled came more often than they were wanted.
	Doubled [][]byte
	// Foreign came but were not wanted at all, such as altered ones.
	Foreign [][]byte
}

// Compare compares two multisets of JSON texts by value. Member order, white
// space and the spelling of escapes do not count. Null members, the spelling
// of numbers, repeated members and broken Unicode do.
func Compare(want, got [][]byte) Difference {
	key := func(text []byte) [sha256.Size]byte { return sha256.Sum256(normalForm(text)) }
	wantKeys := make([][sha256.Size]byte, len(want))
	awaited := make(map[[sha256.Size]byte]int, len(want))
	for i, text := range want {
		wantKeys[i] = key(text)
		awaited[wantKeys[i]]++
	}

	var d Difference
	for _, text := range got {
		k := key(text)
		copies, known := awaited[k]
		switch {
		case !known:
			d.Foreign = append(d.Foreign, text)
		case copies == 0:
			d.Doubled = append(d.Doubled, text)
		default:
			awaited[k]--
		}
	}
	for i, k := range wantKeys {
		if awaited[k] > 0 {
			awaited[k]--
			d.Lost = append(d.Lost, want[i])
		}
	}
	return d
}

// None reports whether the multisets are equal.
func (d Difference) None() bool { return len(d.Lost)+len(d.Doubled)+len(d.Foreign) == 0 }

// String gives the counts and a few examples.
func (d Difference) String() string {
	const examples = 3
	var report strings.Builder
	fmt.Fprintf(&report, "%d lost, %d doubled, %d foreign", len(d.Lost), len(d.Doubled), len(d.Foreign))
	list := func(label string, texts [][]byte) {
		for _, text := range texts[:min(len(texts), examples)] {
			fmt.Fprintf(&report, "\n%s: %.700s", label, text)
		}
	}
	list("lost", d.Lost)
	list("doubled", d.Doubled)
	list("foreign", d.Foreign)
	return report.String()
}
