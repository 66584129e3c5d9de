package format_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/sinks/sinktest"
)

var update = flag.Bool("update", false, "rewrite the golden lines")

const fullRecord = `{"actionTime":"2024-10-14T07:41:50.25Z","actionUser":"ann@example.com","clientIP":"192.0.2.7:443",` +
	`"actionName":"Edit User","action":"Edit","actionParameters":"{\"id\":7}","operationType":"Update","status":"Failed",` +
	`"comment":"a=b|c^d\n","objectType":"User","objectName":"zoë@example.org","previousValue":"Member","currentValue":"Owner",` +
	`"product":"EnPower","module":"Users","functionality":"Roles","controllerName":"UserController","geoLocation":"EUR",` +
	`"partnerTenantOwner":"","additionalDetails":{"n":1},"new":[true]}`

func eventOf(record string) audit.Event { return sinktest.Event("contoso", record, 1) }

func fieldsOf(t testing.TB, name string, event audit.Event) map[string]string {
	return requireValid(t, name, format.Named(name)(nil, event), event.ID.String())
}

func simulated(count int) (events []audit.Event) {
	for _, record := range simulator.Generate(1, count, sinktest.Start, sinktest.Start.Add(time.Hour)) {
		events = append(events, eventOf(string(record.JSON)))
	}
	return events
}

// A changed line also changes what the file sink's recovery compares after an upgrade.
func TestGoldenLines(t *testing.T) {
	for _, name := range format.Names() {
		var lines []byte
		for _, record := range []string{
			fullRecord,
			`{"actionTime":"1999-01-01T00:00:00Z","actionName":"Session Timeout","clientIP":"2001:db8::1","status":null}`,
			`null`,
		} {
			lines = append(format.Named(name)(lines, eventOf(record)), '\n')
		}
		path := "testdata/" + name + ".golden"
		if *update {
			require.NoError(t, os.WriteFile(path, lines, 0o644))
		}
		want, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Equal(t, string(want), string(lines), name)
	}
}

func TestEveryMemberIsCarried(t *testing.T) {
	for _, event := range append(simulated(40), eventOf(fullRecord)) {
		var members map[string]json.RawMessage
		require.NoError(t, json.Unmarshal(event.Record, &members))
		for name := range readers {
			fields := fieldsOf(t, name, event)
			for m := range audit.MemberCount {
				want := string(members[m.String()])
				got, present := fields[memberKey(name, m.String())]
				require.Equal(t, want != "null", present, "%s in %s", m, name)
				if want[0] == '"' {
					require.NoError(t, json.Unmarshal([]byte(want), &want))
				}
				if present {
					require.Equal(t, want, got, "%s in %s", m, name)
				}
			}
		}
	}
}

func TestCategoriesAndOutcomes(t *testing.T) {
	// Each is ECS's category, type and outcome, then OCSF's type_uid and status_id.
	for record, want := range map[string]string{
		`{}`: " info unknown #600300 #0",
		`{"operationType":"Login","objectType":"User","status":"FAILED"}`:   "authentication start failure #300201 #2",
		`{"actionName":"sign-out","status":"Successful"}`:                   "authentication end success #300202 #1",
		`{"actionName":"Session Timeout"}`:                                  "authentication end unknown #300202 #0",
		`{"actionName":"Update Login Settings","objectType":"UserProfile"}`: "configuration change unknown #600303 #0",
		`{"action":"AddMember","objectType":"Security Group"}`:              "iam creation,group unknown #600301 #0",
		`{"actionName":"View","objectType":"Role"}`:                         "iam info unknown #600302 #0",
		`{"operationType":"Export","objectType":"File"}`:                    "file access unknown #600302 #0",
		`{"operationType":"Delete","actionName":"Add","objectType":"Site"}`: " deletion unknown #600304 #0",
		`{"actionName":"Address Check","status":"Completed with errors"}`:   " info unknown #600399 #99",
	} {
		ecs, ocsf := fieldsOf(t, "ecs", eventOf(record)), fieldsOf(t, "ocsf", eventOf(record))
		got := []string{ecs["event.category"], ecs["event.type"], ecs["event.outcome"], ocsf["type_uid"], ocsf["status_id"]}
		assert.Equal(t, want, strings.Join(got, " "), record)
	}
}

func TestMailAddresses(t *testing.T) {
	for user, want := range map[string][2]bool{
		"a@example.com": {true, true}, "zoë@example.com": {true, false}, "system": {}, "@example.com": {},
		"a@b": {}, "a@b.": {}, "a@b@example.com": {}, "Ann <a@example.com>": {},
	} {
		event := eventOf(fmt.Sprintf(`{"actionUser":%q}`, user))
		got := [2]bool{fieldsOf(t, "ecs", event)["user.email"] == user, fieldsOf(t, "ocsf", event)["actor.user.email_addr"] == user}
		assert.Equal(t, want, got, user)
	}
}

func TestStandardKeysKeepTheirLengths(t *testing.T) {
	long := strings.Repeat("é", 3000)
	event := eventOf(fmt.Sprintf(`{"actionUser":%[1]q,"actionName":%[1]q,"objectName":%[1]q}`, long))
	cef, leef := fieldsOf(t, "cef", event), fieldsOf(t, "leef", event)
	assert.Equal(t, []int{1022, 62, 4000, 254}, []int{len(cef["suser"]), len(cef["act"]), len(cef["cs4"]), len(leef["usrName"])})
	assert.Equal(t, []string{long, long}, []string{cef["aosActionUser"], leef["aosActionUser"]})
}

// FuzzText puts one text in every member: it must come back, and add no field.
func FuzzText(f *testing.F) {
	for _, seed := range []string{
		"a\nb\r\n<13>1 - forged", "x suser=root", "\tusrName=root^src=192.0.2.1", `a\`, `\=`, `\|`, `\\n`, "|9|", " a ",
		`CORP\user`, `\u0041`, `\\u0041\^`, "\x00\x1b\x7f\u0085\u2028", `","x":"`, "🚀", strings.Repeat(`\`, 64), strings.Repeat("=", 99),
	} {
		f.Add(seed)
	}
	everywhere := func(text string) audit.Event {
		members := map[string]string{}
		for m := range audit.AdditionalDetails {
			members[m.String()] = text
		}
		// These decide which fields there are.
		members["clientIP"], members["objectType"], members["operationType"] = "192.0.2.1", "Site", "Update"
		members["actionUser"] += " "
		record, _ := json.Marshal(members)
		return eventOf(string(record))
	}
	unspelled := regexp.MustCompile(`[^\P{Cc}\r\n]|[\x{2028}\x{2029}]`)
	f.Fuzz(func(t *testing.T, text string) {
		text = string([]rune(text))
		if text == "" {
			t.Skip()
		}
		for name := range readers {
			fields, plain := fieldsOf(t, name, everywhere(text)), fieldsOf(t, name, everywhere("plain"))
			require.Len(t, fields, len(plain), name)
			for key := range plain {
				require.Contains(t, fields, key, name)
			}
			want := text
			if name == "cef" {
				want = unspelled.ReplaceAllStringFunc(text, func(c string) string { return fmt.Sprintf(`\u%04x`, []rune(c)[0]) })
			}
			require.Equal(t, want, fields[memberKey(name, "comment")], name)
			require.Equal(t, want, fields[memberKey(name, "actionName")], name)
		}
	})
}

// fuzzedEvent skips text that would never have become a record.
func fuzzedEvent(t *testing.T, tenant string, text []byte) audit.Event {
	record, err := audit.NewScanner(tenant, text).Record()
	if err != nil {
		t.Skip()
	}
	return record.Event(tenant, 1, sinktest.Start)
}

// FuzzRecord checks that any record is valid in every format, adds no field to
// ECS and lacks nothing that OCSF requires.
func FuzzRecord(f *testing.F) {
	for _, event := range append(sinktest.OddEvents(), eventOf(fullRecord)) {
		f.Add(event.Record)
	}
	known := fieldsOf(f, "ecs", eventOf(fullRecord))
	f.Fuzz(func(t *testing.T, text []byte) {
		event, fields := fuzzedEvent(t, "contoso", text), map[string]map[string]string{}
		for _, name := range format.Names() {
			fields[name] = fieldsOf(t, name, event)
		}
		for key := range fields["ecs"] {
			require.Contains(t, known, key)
		}
		if other, present := fields["ecs"]["avepoint.audit.other"]; present {
			require.True(t, other[0] == '{' && json.Valid([]byte(other)), other)
		}
		ocsf, required := fields["ocsf"], "actor.user.name api.operation"
		if ocsf["class_uid"] == "#3002" {
			required = "user.name service.name"
		}
		for key := range strings.FieldsSeq(required + " activity_id category_uid class_uid type_uid severity_id time metadata.version metadata.product.name") {
			require.NotEmpty(t, ocsf[key], key)
		}
		require.NotEmpty(t, ocsf["src_endpoint.ip"]+ocsf["src_endpoint.name"])
	})
}

func BenchmarkFormat(b *testing.B) {
	events := simulated(1000)
	for _, name := range format.Names() {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			write, line := format.Named(name), []byte(nil)
			for i := 0; b.Loop(); i++ {
				line = write(line[:0], events[i%len(events)])
			}
		})
	}
}
