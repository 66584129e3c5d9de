package audit

import (
	"crypto/sha256"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The worked example of docs/internals/identity.md.
const example = `{"actionUser": "zo\u00eb@example.com", "comment": null, "additionalDetails": {"b": 1.0, "a": null}, "actionTime": "2024-10-14T07:41:50Z"}`

// Each fingerprint is the output of `printf 'contoso\0CANONICAL' | sha256sum`.
// They are a stored format: if one fails, fix the code.
var golden = []struct{ name, record, canonical, fingerprint string }{
	{"worked example", example, `{"actionTime":"2024-10-14T07:41:50Z","actionUser":"zoë@example.com","additionalDetails":{"a":null,"b":1.0}}`,
		"295a4bd55af92b2b8a3f96005052196f7ac2958764cd759f992e603e2b842834"},
	{"only nulls", `{"a":null}`, `{}`,
		"a180f174edcb4e3d32c9d4d5f4d0c93d8a500b0bbf2521ad391d1b06605eefc8"},
	{"deeper nulls", `{"b":[null,{"c":null}],"a":null}`, `{"b":[null,{"c":null}]}`,
		"f7690c4b4bcb42205e3660d098dfad4fd9acd9c9160675ac507d5cc5850fa0cf"},
	{"order by bytes", `{"é":1,"a!":2,"a":3,"B":4,"\"":5,"\ud83d\ude00":6,"\uff21":7}`, `{"B":4,"\"":5,"a":3,"a!":2,"é":1,"Ａ":7,"😀":6}`,
		"eca7c5e6144bbd7853adaec891e6f88166f8c3e38f64e9a5788b921385b2bc41"},
	{"repeated members", `{"b":2,"\u0062":null,"a":{"x":2,"x":1},"b":1}`, `{"a":{"x":2,"x":1},"b":2,"b":1}`,
		"2dff47520fa3c4c2383138c7f5a43eff0020b9ba3ad6b59907a71aa96f9c7fcb"},
	{"numbers", `{"n":[1, 1.0, 1E+2, -0, 12345678901234567890123]}`, `{"n":[1,1.0,1E+2,-0,12345678901234567890123]}`,
		"a2928c457e7275da7913d61332cb8c175ac0a228832946cd7f3729b33bf3de27"},
	{"escapes", `{"s":"\u0022\u005C\/\b\f\n\r\t\u0000"}`, "{\"s\":\"\\\"\\\\/\x08\x0c\x0a\x0d\x09\x00\"}",
		"af82444dfab059e523fb8acf67e01c3ea67132365022af3189c36959c2841e2d"},
	{"bare control character", "{\"s\":\"a\x0ab\"}", "{\"s\":\"a\x0ab\"}",
		"b0644e2e9e9533f0c96f34b2ff7c014ed3c7531be41768d22934875fba45b0b9"},
	{"lone surrogates", `{"s":"\uDC00\uD83D\uD83D\uDE00\uD800\u0041"}`, `{"s":"\udc00\ud83d😀\ud800A"}`,
		"bfeb5fcca1e812757b382f3c04d77dc24db0980ae314c6d51937c186ddcf6c5a"},
	{"text like a surrogate", `{"s":"\\uD800"}`, `{"s":"\\uD800"}`,
		"7a0c54c5bfc12610397267bcfd72f7d4919a78ebaea2761f586aeb90416e43dc"},
	{"invalid UTF-8", "{\"s\":\"\xff\xc3\\u00e9\"}", "{\"s\":\"\xff\xc3\xc3\xa9\"}",
		"1b6465686193502a1c1404dac29f2ba8f4cf42f9fdd063fd1480856c87c7e45f"},
	{"no normalisation", `{"s":"e\u0301"}`, "{\"s\":\"e\xcc\x81\"}",
		"65da1d5bef351f6731770f1a689a49bb80d7a9785571881c8d750c0a75d68c85"},
	{"null record", `null`, `null`,
		"b07187ddcee740fe756e2cfea112ba6dcfbbaf36a864bd7aa0aab1a7e925d756"},
	{"array record", `[ {"b":null, "a":true}, false ]`, `[{"a":true,"b":null},false]`,
		"6dd1d9b73b2d6d1ad31c6cf9e3ebd100ca5afc554b92754570b6510f1531dadc"},
}

func scan(text string) (Record, error) {
	scanner := NewScanner("contoso", []byte(text))
	record, err := scanner.Record()
	if err != nil {
		return Record{}, err
	}
	return record, scanner.End()
}

func mustScan(t *testing.T, text string) Record {
	t.Helper()
	record, err := scan(text)
	require.NoError(t, err)
	return record
}

func fingerprintOf(canonical string) Fingerprint {
	return sha256.Sum256([]byte("contoso\x00" + canonical))
}

func TestGoldenFingerprints(t *testing.T) {
	for _, c := range golden {
		t.Run(c.name, func(t *testing.T) {
			got := mustScan(t, c.record).Fingerprint
			assert.Equal(t, c.fingerprint, hex.EncodeToString(got[:]))
			assert.Equal(t, fingerprintOf(c.canonical), got)
		})
	}
}

func TestGoldenIDs(t *testing.T) {
	fingerprint := mustScan(t, example).Fingerprint
	for occurrence, want := range map[uint64]string{
		1:       "a82a65778af3434b3fb7e0283065880d",
		2:       "974d68e738c688144429465316cad1ea",
		1 << 32: "50605436c217130857db9abf5de0b393",
	} {
		assert.Equal(t, want, fingerprint.ID(occurrence).String())
	}
}

func TestFingerprintDependsOnTheTenant(t *testing.T) {
	record, err := NewScanner("fabrikam", []byte(example)).Record()
	require.NoError(t, err)
	assert.NotEqual(t, mustScan(t, example).Fingerprint, record.Fingerprint)
}

func TestTimeSpellings(t *testing.T) {
	const whole, unreadable = "2024-10-14T07:41:50Z", "0001-01-01T00:00:00Z"
	for value, want := range map[string]string{
		`"2024-10-14T07:41:50Z"`:                                       whole,
		`"2024-10-14T07:41:50"`:                                        whole,
		`" 2024-10-14t07:41:50z "`:                                     whole,
		`"2024-10-14 07:41:50"`:                                        whole,
		`"2024-10-14T09:41:50\u002B02:00"`:                             whole,
		`"2024-10-14T02:11:50-0530"`:                                   whole,
		`"2024-10-14T09:41:50+02"`:                                     whole,
		`"2024-10-14T07:41:50.1234567"`:                                "2024-10-14T07:41:50.1234567Z",
		`"2024-10-14T07:41:50,5Z"`:                                     "2024-10-14T07:41:50.5Z",
		`"soon","actionTime":"2024-10-14T07:41:50Z","actionTime":null`: whole,
		`"0001-01-01T00:00:00-08:00"`:                                  unreadable,
		`"9999-12-31T23:59:59-01:00"`:                                  unreadable,
		`"2024-02-30T07:41:50Z"`:                                       unreadable,
		`"10/11/2024 07:41:50"`:                                        unreadable,
		`"2024-10-14"`:                                                 unreadable,
		`""`:                                                           unreadable,
		`null`:                                                         unreadable,
		`1728891710`:                                                   unreadable,
		`{"actionTime":"2024-10-14T07:41:50Z"}`:                        unreadable,
	} {
		assert.Equal(t, want, mustScan(t, `{"actionTime":`+value+`}`).Time.Format(time.RFC3339Nano), value)
	}
}

func TestEventFallsBackOnTheTimeOfCollection(t *testing.T) {
	collected := time.Date(2026, 1, 2, 4, 0, 0, 999, time.FixedZone("", 3600))
	timed, timeless := mustScan(t, example), mustScan(t, `{}`)
	assert.Equal(t, Event{ID: timed.Fingerprint.ID(2), Tenant: "eu", Time: timed.Time, Record: timed.JSON}, timed.Event("eu", 2, collected))
	assert.Equal(t, time.Date(2026, 1, 2, 3, 0, 0, 0, time.UTC), timeless.Event("eu", 1, collected).Time)
}

func TestFitting(t *testing.T) {
	event := Event{Record: []byte(strings.Repeat("1", 10))}
	for _, c := range []struct{ maxEvents, maxBytes, want int }{{9, 99, 3}, {2, 99, 2}, {9, 20, 2}, {9, 19, 1}, {9, 1, 1}} {
		assert.Equal(t, c.want, Fitting([]Event{event, event, event}, c.maxEvents, c.maxBytes), "%+v", c)
	}
	assert.Zero(t, Fitting(nil, 1, 1))
}

func TestIgnoredMemberIsLeftOutOfTheFingerprintAtTheTopLevelOnly(t *testing.T) {
	read := func(identity Identity, text string) Record {
		record, err := identity.Scanner([]byte(text)).Record()
		require.NoError(t, err)
		return record
	}
	plain, ignoring := Identity{TenantID: "contoso"}, Identity{TenantID: "contoso", Ignored: []string{"link"}}
	const linked = `{"l\u0069nk":"signature","actionName":"Download","additionalDetails":{"link":1}}`

	record := read(ignoring, linked)

	assert.Equal(t, read(plain, `{"actionName":"Download","additionalDetails":{"link":1}}`).Fingerprint, record.Fingerprint)
	assert.NotEqual(t, read(ignoring, `{"actionName":"Download","additionalDetails":{"link":2}}`).Fingerprint, record.Fingerprint)
	assert.Equal(t, linked, string(record.JSON), "sinks still get it")
}
