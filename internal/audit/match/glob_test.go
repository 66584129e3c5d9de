package match

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// referenceMatch fills the textbook table, a row for each character of the pattern.
func referenceMatch(pattern, text []rune) bool {
	covers := make([]bool, len(text)+1)
	covers[0] = true
	for _, wanted := range pattern {
		next := make([]bool, len(text)+1)
		for i := range next {
			if wanted == '*' {
				next[i] = covers[i] || i > 0 && next[i-1]
			} else {
				next[i] = i > 0 && covers[i-1] && (wanted == '?' || wanted == text[i-1])
			}
		}
		covers = next
	}
	return covers[len(text)]
}

func TestPatternsAgreeWithTheReference(t *testing.T) {
	random := rand.New(rand.NewPCG(7, 8))
	alphabets := [][]rune{[]rune("ab"), []rune("aaaaaaaaaaaaaaab"), []rune("aéè王😀*?"), []rune("abcdefgh")}
	var matched int
	const trials = 6000
	for trial := range trials {
		alphabet := alphabets[random.IntN(len(alphabets))]
		letter := func() rune { return alphabet[random.IntN(len(alphabet))] }
		// The long ones take several words of state.
		longest := []int{4, 12, 40, 150, 700}[trial%5]
		text := make([]rune, random.IntN(longest))
		for i := range text {
			text[i] = letter()
		}
		// A pattern made from the text matches it, or nearly does.
		var pattern []rune
		for i := 0; i <= len(text); i++ {
			if random.IntN(longest/2) == 0 || (i == 0 || i == len(text)) && random.IntN(2) == 0 {
				pattern, i = append(pattern, '*'), i+random.IntN(longest/4+1)
			}
			switch {
			case random.IntN(longest) == 0:
				pattern = append(pattern, letter(), '?')[:len(pattern)+random.IntN(3)]
			case i >= len(text):
			case random.IntN(4) == 0:
				pattern = append(pattern, '?')
			default:
				pattern = append(pattern, text[i])
			}
		}
		if len(pattern) == 0 {
			continue
		}

		want := referenceMatch(pattern, text)

		got := passes(where(t, "comment="+string(pattern)), `{"comment":"`+string(text)+`"}`)
		require.Equal(t, want, got, "%s on %s", string(pattern), string(text))
		if want {
			matched++
		}
	}
	assert.Greater(t, min(matched, trials-matched), trials/5, "both results are common")
}

func TestPatternPastTheLimitIsRefused(t *testing.T) {
	longest := strings.Repeat("é", MaxPatternLength)
	assert.True(t, passes(where(t, "comment="+longest), `{"comment":"`+longest+`"}`))

	_, err := ParseCondition("comment=" + longest + "*")

	assert.ErrorContains(t, err, "the pattern has 65537 characters, and the limit is 65536")
}

func TestThePrefilterDoesLittleForALongPattern(t *testing.T) {
	assert.Len(t, NewMatcher(where(t, "comment="+strings.Repeat("a?", 1000))).prefilter, maxLiterals)
	assert.Len(t, newNeedle([]byte(strings.Repeat("a", 1000))).text, maxNeedleBytes)

	padding := strings.Repeat("e", 1000)
	for _, text := range []string{"z" + padding, padding + "z" + padding, padding + "z"} {
		m := NewMatcher(Filter{Texts: []string{text}})
		assert.True(t, m.prefilter.mayMatch([]byte(text)))
		assert.False(t, m.prefilter.mayMatch([]byte(padding+padding)), "the needle keeps the rare byte")
	}
}

// Each filter nearly matches at every place of a value of 1 MB.
func BenchmarkLongFilter(b *testing.B) {
	record := `{"comment":"` + strings.Repeat("a", 1<<20) + `"}`
	for name, filter := range map[string]Filter{
		"end":            where(b, "comment=*"+strings.Repeat("a", 2000)+"e"),
		"middle":         where(b, "comment=*"+strings.Repeat("a", 2000)+"e*"),
		"stars":          where(b, "comment="+strings.Repeat("*a", 1000)+"e*"),
		"question marks": where(b, "comment=*"+strings.Repeat("a?", 1000)+"e*"),
		"at the limit":   where(b, "comment=*"+strings.Repeat("a?", MaxPatternLength/2-2)+"e*"),
		"text":           {Texts: []string{strings.Repeat("a", 2000) + "e"}},
	} {
		b.Run(name, func(b *testing.B) {
			m, line, candidate := NewMatcher(filter), []byte(record), candidateOf(record)
			b.SetBytes(int64(len(record)))
			for b.Loop() {
				m.prefilter.mayMatch(line)
				m.Matches(candidate)
			}
		})
	}
}
