package secret

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTextPrintsAsAMask(t *testing.T) {
	holder := struct{ Key Text }{"hunter2"}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q"} {
		assert.Contains(t, fmt.Sprintf(verb, holder), mask)
		assert.NotContains(t, fmt.Sprintf(verb, holder), "hunter2")
	}
	encoded, err := json.Marshal(holder)
	require.NoError(t, err)
	assert.JSONEq(t, `{"Key":"[redacted]"}`, string(encoded))
}

func TestQuotableMasksEverySpelling(t *testing.T) {
	for _, echo := range []string{
		`a+b/c= "&é😀`,
		`a%2Bb%2Fc%3D+%22%26%C3%A9%F0%9F%98%80`,
		`a%2bb%2fc%3d+%22%26%c3%a9%f0%9f%98%80`,
		`a+b%2Fc=%20%22&%C3%A9%F0%9F%98%80`,
		`a+b/c= \"\u0026é😀`,
		`a+b\/c= \"&é😀`,
		`a\u002Bb/c= \u0022\u0026\u00E9\uD83D\uDE00`,
	} {
		assert.Equal(t, "bad [redacted], [redacted].", Quotable("bad "+echo+", "+echo+".", `a+b/c= "&é😀`), echo)
	}
}

func TestQuotable(t *testing.T) {
	for _, c := range []struct {
		name, text, want string
		secrets          []Text
	}{
		{"empty secret", "plain", "plain", []Text{""}},
		{"one secret begins another", "key-longer", mask, []Text{"key", "key-longer"}},
		{"secret within the mask", "is red", "is " + mask, []Text{"red"}},
		{"escaped controls", `a\tb\\`, mask, []Text{"a\tb\\"}},
		{"secret that is not UTF-8", "a\xffb a%FFb", mask + " " + mask, []Text{"a\xffb"}},
		{"one line", " a\r\n\tb\x1b\u202ec\xff ", "a b c", nil},
		{"cut within a character", "x" + strings.Repeat("é", 300), "x" + strings.Repeat("é", 199) + "…", nil},
		{"secret across the cut", strings.Repeat("x", 397) + "hunter2", strings.Repeat("x", 397) + "[re…", []Text{"hunter2"}},
	} {
		assert.Equal(t, c.want, Quotable(c.text, c.secrets...), c.name)
	}
}
