package mask

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
)

const testKey = "0123456789abcdef"

func newMasker(t testing.TB, options Options) *Masker {
	var err error
	options.Key, err = NewKey([]byte(testKey))
	require.NoError(t, err)
	return New(options)
}

var placeholder = regexp.MustCompile(`«[^»]*»`)

// requireMasked compares bytes. In want, «ann» stands for ann's pseudonym.
func requireMasked(t *testing.T, m *Masker, record, want string) {
	t.Helper()
	want = placeholder.ReplaceAllStringFunc(want, func(name string) string { return m.Pseudonym([]byte(strings.Trim(name, "«»"))) })
	got := m.Append([]byte("kept "), []byte(record))
	assert.Equal(t, "kept "+want, string(got), record)
	assert.True(t, json.Valid(got[len("kept "):]), "%s", got)
}

// The values come from `printf TEXT | openssl dgst -sha256 -hmac 0123456789abcdef`.
func TestPseudonymsAndIDsNeverChange(t *testing.T) {
	m := newMasker(t, Options{})
	assert.Equal(t, "u-0de2d4076e6af4ea", m.Pseudonym([]byte("Ann@Contoso.com")))
	assert.Equal(t, "3d33b4e52a51ebd4a08e07d199d723b7", m.ID(audit.ID{15: 1}).String())
	assert.True(t, IsPseudonym(m.Pseudonym(nil)))
	assert.False(t, IsPseudonym("u-boat"))
}

func TestAKeyIsLongEnoughAndNeverPrinted(t *testing.T) {
	_, err := NewKey([]byte(testKey[1:]))
	require.ErrorContains(t, err, "has 15 bytes, and needs at least 16")
	printed := fmt.Sprintf("%v %+v %#v", newMasker(t, Options{}).options, newMasker(t, Options{}).options, newMasker(t, Options{}).options)
	assert.NotContains(t, printed, testKey)
	assert.NotContains(t, printed, "48 49 50")
}

func TestUsers(t *testing.T) {
	m := newMasker(t, Options{Users: true})
	for record, want := range map[string]string{
		`{"actionUser":"USER1@example.test","partnerTenantOwner":"Bo Li"}`: `{"actionUser":"«user1@example.test»","partnerTenantOwner":"«bo li»"}`,
		`{"actionUser":null,"partnerTenantOwner":"","comment":"x"}`:        `{"actionUser":null,"partnerTenantOwner":"","comment":"x"}`,
		// A repeated, respelled or retyped member still names a user.
		`{"actionUser":"ann","ActionUser":"bob","action\u0055ser":7,"comment":"ann, bob"}`: `{"actionUser":"«ann»","ActionUser":"«bob»","action\u0055ser":"«7»","comment":"«ann», «bob»"}`,
		`{"comment":"by Ann Lee","actionUser":{"names":["Ann Lee"]}}`:                      `{"comment":"by «ann lee»","actionUser":"«{"names":["ann lee"]}»"}`,
		// JSON within a string stays valid, and keeps its spaces.
		`{"actionParameters":"{\"role\": \"Owner\", \"to\": \"line\\nbob\\u0040x.org\"}"}`: `{"actionParameters":"{\"role\": \"Owner\", \"to\": \"line\\n«bob@x.org»\"}"}`,
		`{"actionUser":"CORP\\nancy","comment":"cut off: {\"by\":\"corp\\\\nancy"}`:        `{"actionUser":"«corp\nancy»","comment":"cut off: {\"by\":\"«corp\nancy»"}`,
		`{"additionalDetails":{"bob@x.org":["o'neil@x.org."]},"eve@x.org":1}`:              `{"additionalDetails":{"«bob@x.org»":["«o'neil@x.org»."]},"«eve@x.org»":1}`,
		`{"comment":"i:0#.f|membership|bob@x.org?to=bob%40x.org&cc='eve@x.org'"}`:          `{"comment":"i:0#.f|membership|«bob@x.org»?to=«bob@x.org»&cc='«eve@x.org»'"}`,
		`{"comment":"ユーザーbob@x.orgを削除, 王芳@example.com"}`:                                   `{"comment":"ユーザー«bob@x.org»を削除, «王芳@example.com»"}`,
		`{"actionUser":"ann@x.org","objectName":"/personal/ann_x_org, joann@x.org"}`:       `{"actionUser":"«ann@x.org»","objectName":"/personal/«ann@x.org», «joann@x.org»"}`,
		`{"actionUser":"Zoë Öst","comment":"ZOE\u0308 O\u0308ST, Zo%C3%AB+%C3%96st"}`:      `{"actionUser":"«zoë öst»","comment":"«zoë öst», «zoë öst»"}`,
		`{"actionUser":"田中","comment":"田中さん"}`:                                             `{"actionUser":"«田中»","comment":"«田中»さん"}`,
		`["bob@x.org"]`: `["«bob@x.org»"]`,
	} {
		requireMasked(t, m, record, want)
	}
}

func TestWhatOnlyResemblesAUserStays(t *testing.T) {
	m := newMasker(t, Options{Users: true})
	for _, c := range []struct{ user, rest string }{
		{"admin", `"currentValue":"Service Administrator"`},
		{"status", `"status":"ok"`},
		{"10", `"actionTime":"2026-10-10T10:10:10Z","comment":"2100"`},
		{"-", `"comment":"a - b"`},
		{"ann", `"comment":"@here, 5 @ 1.50, me@home, \u00e9\/\ud800","clientIP":"192.0.2.7:80"`},
	} {
		requireMasked(t, m, `{"actionUser":"`+c.user+`",`+c.rest+`}`, `{"actionUser":"«`+c.user+`»",`+c.rest+`}`)
	}
	requireMasked(t, m, `{"actionUser":"admin","comment":"ByAdmin, admin_2, ADMIN"}`, `{"actionUser":"«admin»","comment":"By«admin», «admin»_2, «admin»"}`)
}

func TestAddresses(t *testing.T) {
	m := newMasker(t, Options{Addresses: true})
	for clientIP, want := range map[string]string{
		`"[198.51.100.7]:12345"`:                  `"198.51.100.0"`,
		`"2001:db8:1:2::7, ::ffff:192.0.2.9"`:     `"2001:db8:1::, 192.0.2.0"`,
		`["192.0.2.9","anns-laptop.example.com"]`: `"192.0.2.0"`,
		`null`: `null`,
	} {
		requireMasked(t, m, `{"clientIP":`+clientIP+`}`, `{"clientIP":`+want+`}`)
	}
	requireMasked(t, m, `{"actionUser":"ann@x.org","comment":"from 192.0.2.9, not 192.0.2.99","clientIP":"192.0.2.9"}`,
		`{"actionUser":"ann@x.org","comment":"from 192.0.2.0, not 192.0.2.99","clientIP":"192.0.2.0"}`)
}

func TestDrop(t *testing.T) {
	m := newMasker(t, Options{Drop: []string{"COMMENT", "actionParameters.to", "additionalDetails.rooms.owner", "a.b"}})
	for record, want := range map[string]string{
		`{"comment":"x","status":"ok","comment":null}`: `{"status":"ok"}`,
		`{"comment":"x"}`: `{}`,
		`{"actionParameters":"{\"to\": \"bob\", \"role\": 1}","a.b":1,"commentary":2}`: `{"actionParameters":"{\"role\":1}","commentary":2}`,
		`{"actionParameters":"{\"role\": 1}","a":"b"}`:                                 `{"actionParameters":"{\"role\": 1}","a":"b"}`,
		`{"additionalDetails":{"rooms":[{"owner":"bob","size":1},2,[]]}}`:              `{"additionalDetails":{"rooms":[{"size":1},2,[]]}}`,
	} {
		requireMasked(t, m, record, want)
	}
	requireMasked(t, newMasker(t, Options{Users: true, Drop: []string{"actionUser"}}), `{"actionUser":"Ann Lee","comment":"Ann Lee"}`, `{"comment":"«ann lee»"}`)
}
