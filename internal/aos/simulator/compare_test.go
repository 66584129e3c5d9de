package simulator_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/aos/simulator"
)

func texts(values ...string) [][]byte {
	all := make([][]byte, len(values))
	for i, value := range values {
		all[i] = []byte(value)
	}
	return all
}

func TestCompareCountsCopies(t *testing.T) {
	difference := simulator.Compare(texts(`1`, `1`, `2`, `3`), texts(`3`, `1`, `2`, `2`, `4`))

	assert.Equal(t, simulator.Difference{Lost: texts(`1`), Doubled: texts(`2`), Foreign: texts(`4`)}, difference)
	assert.Contains(t, difference.String(), "1 lost, 1 doubled, 1 foreign")
}

func TestCompareGoesByValue(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{`{"a":1,"b":{"c":[],"d":true}}`, "{ \"b\": {\"d\":true, \"c\":[ ]},\n\"a\":1 }", true},
		{`"é/\n😀\""`, `"\u00E9\/\u000a\ud83d\ude00\u0022"`, true},
		{`"\ud800"`, `"\uD800"`, true},
		{`"\ud800"`, `"\ufffd"`, false},
		{`"\ud800"`, `"\\ud800"`, false},
		{"\"\xff\"", "\"\xfe\"", false},
		{`1`, `1.0`, false},
		{`9007199254740993`, `9007199254740992`, false},
		{`[1,2]`, `[2,1]`, false},
		{`[1,2]`, `[12]`, false},
		{`{"a":null}`, `{}`, false},
		{`{"a":1,"a":2}`, `{"a":2}`, false},
		{`{"a":1}`, `{"a":1`, false},
	} {
		assert.Equal(t, c.same, simulator.Compare(texts(c.a), texts(c.b)).None(), "%s and %s", c.a, c.b)
	}
}
