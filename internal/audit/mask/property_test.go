package mask

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

// telltale is a part of every name that the generator makes, and of nothing else. No
// escape that is used here changes it, except those that unescapeAll undoes.
const telltale = "qzx"

var aroundTelltale = regexp.MustCompile(`.{0,60}` + telltale + `.{0,60}`)

// generator makes records that mention people in many places and spellings.
type generator struct {
	*rand.Rand
	mentioned []string
}

func (g *generator) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g *generator) email() string {
	return g.pick("", "a.", "o'", "jürgen-", "7+") + telltale + g.pick("", "_b", "ø", "1") + "@" + g.pick("contoso.com", "eu."+telltale+".org", "bücher.de")
}

func (g *generator) user() string {
	return g.pick(g.email(), g.email(), "Ann Qzxen", `CORP\nqzx`, "søren "+telltale, telltale, "田中 "+telltale, `A "Qzx" <`+g.email()+">", "qzx/50%")
}

func (g *generator) mention() string {
	name := g.pick(append(g.mentioned, g.email())...)
	return g.pick(name, name, strings.ToUpper(name), strings.ToLower(name))
}

// quoted spells any character as an escape, as encoders are free to.
func (g *generator) quoted(text string) string {
	var json strings.Builder
	often := g.IntN(4) == 0
	for _, r := range text {
		switch {
		case often && g.IntN(3) == 0 || r < ' ':
			for _, unit := range utf16.AppendRune(nil, r) {
				fmt.Fprintf(&json, `\u%04X`, unit)
			}
		case r == '"' || r == '\\':
			json.WriteString(`\` + string(r))
		default:
			json.WriteRune(r)
		}
	}
	return `"` + json.String() + `"`
}

func (g *generator) text(depth int) string {
	switch kind := g.IntN(6); {
	case kind == 0 && depth > 0:
		return g.value(depth - 1)
	case kind == 1 && depth > 0:
		return "cut off: [" + g.value(depth-1)
	case kind == 2:
		return "https://example.com/?to=" + url.QueryEscape(g.mention()) + "&x=1"
	}
	return g.pick("", "for ", "(", "a\n", "é: ") + g.mention() + g.pick("", ".", ")", " and "+g.mention(), "\t", ", 1")
}

func (g *generator) value(depth int) string {
	switch kind := g.IntN(5); {
	case kind == 0 && depth > 0:
		return "[1," + g.value(depth-1) + "]"
	case kind == 1 && depth > 0:
		return "{" + g.quoted(g.text(0)) + ":" + g.value(depth-1) + `,"n":null}`
	}
	return g.quoted(g.text(depth))
}

func (g *generator) record() string {
	g.mentioned = []string{g.user(), g.user()}
	members := []string{
		`"actionUser":` + g.quoted(g.mentioned[0]), `"partnerTenantOwner":` + g.quoted(g.mentioned[1]),
		`"objectType":"User"`, g.quoted(g.text(0)) + ":" + g.value(2),
	}
	for _, name := range []string{"actionName", "objectName", "comment", "actionParameters", "previousValue", "status", "clientIP", "additionalDetails"} {
		members = append(members, `"`+name+`":`+g.value(3))
	}
	g.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	return "{" + strings.Join(members, ",") + "}"
}

var unescaper = func() *strings.Replacer {
	pairs := []string{"u005c", ""}
	for c := '0'; c <= 'z'; c++ {
		pairs = append(pairs, fmt.Sprintf("u%04x", c), strings.ToLower(string(c)))
	}
	return strings.NewReplacer(pairs...)
}()

// unescapeAll undoes the escapes of the telltale's letters, however often they were escaped again.
func unescapeAll(line string) string {
	line = strings.ReplaceAll(strings.ToLower(line), `\`, "")
	for before := ""; before != line; {
		before, line = line, unescaper.Replace(line)
	}
	return line
}

func TestAMaskedNameAppearsInNoFormat(t *testing.T) {
	m := newMasker(t, Options{Users: true})
	for seed := range uint64(1000) {
		g := generator{Rand: rand.New(rand.NewPCG(seed, 25))}
		record := g.record()
		require.True(t, json.Valid([]byte(record)), record)
		masked := m.Append(nil, []byte(record))
		require.True(t, json.Valid(masked), "seed %d: %s", seed, masked)
		require.Contains(t, unescapeAll(record), telltale)
		for _, name := range format.Names() {
			line := format.Named(name)(nil, audit.Event{Tenant: "contoso", Record: masked})
			if plain := unescapeAll(string(line)); strings.Contains(plain, telltale) {
				t.Fatalf("seed %d, format %s: %s", seed, name, aroundTelltale.FindString(plain))
			}
			require.Contains(t, string(line), m.Pseudonym([]byte(g.mentioned[0])))
		}
	}
}

func FuzzAMaskedRecordStaysJSON(f *testing.F) {
	f.Add(`{"actionUser":"n","comment":"{\"a\":\"\\n%6e\"}","clientIP":"::1"}`)
	f.Add(`{"actionUser":["\\",{"":"\""}],"actionParameters":"\"[\\\"a@b.c\\\"]\"","a":"[{\"b\":1}]"}`)
	f.Fuzz(func(t *testing.T, text string) {
		record, err := audit.NewScanner("", []byte(text)).Record()
		if err != nil || !json.Valid(record.JSON) {
			t.Skip()
		}
		masked := newMasker(t, Options{Users: true, Addresses: true, Drop: []string{"a.b"}}).Append(nil, record.JSON)
		require.True(t, json.Valid(masked), "%s", masked)
	})
}
