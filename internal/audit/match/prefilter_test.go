package match

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/unicode/norm"
)

// speller writes the same text in ways that a filter must take for the same.
type speller struct{ *rand.Rand }

var awkward = []rune("aeiksIKSxq07 @.;`/\\\"\n\t+<éÉñİıſ\u212a\u037e\u1fef\u0301\u0307\u0323ǰσς王😀\ufffd")

func (s speller) text() string {
	text := make([]rune, 1+s.IntN(8))
	for i := range text {
		text[i] = awkward[s.IntN(len(awkward))]
	}
	return string(text)
}

func (s speller) respell(text string) string {
	text = strings.Map(func(r rune) rune {
		for range s.IntN(3) {
			r = unicode.SimpleFold(r)
		}
		if r == 'i' && s.IntN(3) == 0 {
			return []rune("İı")[s.IntN(2)]
		}
		return r
	}, text)
	return []string{text, norm.NFC.String(text), norm.NFD.String(text)}[s.IntN(3)]
}

func (s speller) quote(text string) string {
	short := map[rune]string{'"': `\"`, '\\': `\\`, '/': `\/`, '\n': `\n`, '\t': `\t`}
	quoted := `"`
	for _, r := range text {
		switch {
		case s.IntN(8) == 0:
			for _, unit := range utf16.Encode([]rune{r}) {
				quoted += fmt.Sprintf([]string{`\u%04x`, `\u%04X`}[s.IntN(2)], unit)
			}
		case short[r] != "" && (r != '/' || s.IntN(2) == 0):
			quoted += short[r]
		case r == utf8.RuneError:
			quoted += []string{"\xff", `\ud800`, "\ufffd"}[s.IntN(3)]
		default:
			quoted += string(r)
		}
	}
	return quoted + `"`
}

func TestThePrefilterRejectsNoMatch(t *testing.T) {
	s := speller{rand.New(rand.NewPCG(1, 2))}
	var matched, rejected int
	const trials = 10000
	for range trials {
		wanted, other := s.text(), s.text()
		whole, within := s.quote(s.respell(wanted)), s.quote(s.respell(s.text()+wanted+other))
		record := candidateOf(`{"actionUser":` + whole + `,"action":` + whole + `}`)
		nested := candidateOf(`{"a":{"b":` + within + `}}`)
		for _, c := range []struct {
			filter Filter
			record *Candidate
		}{
			{Filter{Users: []string{wanted}}, record},
			{Filter{Actions: []string{other, wanted}}, record},
			{Filter{Texts: []string{wanted}}, nested},
			{where(t, "a.b=*"+wanted+"*"+other), nested},
			{where(t, "a.b!=*"+s.text()), nested},
		} {
			if m := NewMatcher(c.filter); m.Matches(c.record) {
				matched++
				if !m.prefilter.mayMatch(c.record.Record) {
					t.Fatalf("%+q is rejected for %+q", c.record.Record, wanted)
				}
			}
		}
		if !NewMatcher(Filter{Users: []string{"zz" + other}}).prefilter.mayMatch(record.Record) {
			rejected++
		}
	}
	assert.Greater(t, matched, trials*4, "respelling keeps nearly all matches")
	assert.Greater(t, rejected, trials/2, "the prefilter is of use even among lookalikes")
}

func TestPrefilteringManyLinesAgreesWithOneByOne(t *testing.T) {
	s := speller{rand.New(rand.NewPCG(5, 6))}
	var kept, dropped int
	for range 500 {
		wanted, other := s.text(), s.text()
		m := NewMatcher(Filter{Users: []string{wanted, other}, Texts: []string{other}[:s.IntN(2)]})
		var lines, want, got []byte
		for range 1 + s.IntN(20) {
			user := []string{wanted, other, s.text(), s.text()}[s.IntN(4)]
			line := []byte(`{"actionUser":` + s.quote(s.respell(user)) + `,"a":` + s.quote(s.text()) + "}\n")
			lines = append(lines, line...)
			if m.prefilter.mayMatch(line) {
				want, kept = append(want, line...), kept+1
			} else {
				dropped++
			}
		}
		require.NoError(t, m.Prefilter(lines, func(lines []byte) error { got = append(got, lines...); return nil }))
		require.Equal(t, string(want), string(got))
	}
	assert.Greater(t, min(kept, dropped), 500)
}

func TestThePrefilterRejectsNoSpellingOfAnAddress(t *testing.T) {
	s := speller{rand.New(rand.NewPCG(3, 4))}
	for range 5000 {
		octets := make([]byte, []int{4, 16}[s.IntN(2)])
		for i := range octets {
			octets[i] = []byte{0, 0, 1, 0x0a, 0xcb}[s.IntN(5)]
		}
		address, _ := netip.AddrFromSlice(octets)
		network, err := address.Prefix(s.IntN(address.BitLen() + 1))
		require.NoError(t, err)
		long := netip.AddrFrom16(address.As16())
		for _, spelled := range []string{
			address.String(), long.String(), strings.ToUpper(long.StringExpanded()), "unknown, " + netip.AddrPortFrom(address, 443).String(),
		} {
			m, record := NewMatcher(Filter{Networks: []netip.Prefix{network}}), candidateOf(`{"clientIP":`+s.quote(spelled)+`}`)
			if !m.Matches(record) || !m.prefilter.mayMatch(record.Record) {
				t.Fatalf("%s is not found in %s", record.Record, network)
			}
		}
	}
}

// A new version of Unicode could add one.
func TestEveryLookalikeIsKnown(t *testing.T) {
	found := map[byte]string{}
	for r := rune(utf8.RuneSelf); r <= 0x1ffff; r++ {
		for _, b := range fold(string(r)) {
			if b < utf8.RuneSelf {
				found[b] += string(r)
			}
		}
		if unicode.IsMark(r) {
			for letter := 'A'; letter <= 'z'; letter++ {
				if folded := fold(string(letter) + string(r)); len(folded) == 1 {
					found[folded[0]] += string(r)
				}
			}
		}
	}
	assert.Equal(t, lookalikes, found)
}

func TestThePrefilterRejectsOrdinaryLines(t *testing.T) {
	line := []byte(`{"id":"96d644b1","record":{"actionUser":"søren@contoso.com","clientIP":"203.0.113.7","comment":"\u0022caf\u00e9\u0022"}}`)
	for _, filter := range []Filter{
		{Users: []string{"alice@contoso.com"}}, {Texts: []string{"caf", "tea"}}, {IDs: []string{"96d644b2"}},
		where(t, "actionUser=*@fabrikam.com"), ip(t, "203.0.114.0/24"), ip(t, "2001:db8::1"),
	} {
		assert.False(t, NewMatcher(filter).prefilter.mayMatch(line), "%+v", filter)
	}
}
