package e2e_test

import (
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
	"auditshipper/test/harness"
)

const maskingRules = `include: [{product: Office365Backup}, {actionName: ["edit*", "sign*"], address: 198.51.100.0/24}], exclude: [{actionName: Sign Out}], ` +
	`mask: {key_file: mask.key, users: true, addresses: true, drop: [previousValue]}, labels: {env: prod}`

// maskingRig has five records, of which maskingRules select the first three.
func maskingRig(t *testing.T) *harness.Rig {
	rig := harness.New(t, simulator.Behaviour{})
	rig.WriteFile("mask.key", []byte("a key of more than sixteen bytes\n"))
	rig.Tenant().Labels = map[string]string{"customer": "1042", "env": "test"}
	rig.AddSink("{name: vault, type: archive, path: archive}")
	for i, members := range []string{
		`"actionUser":"ann@x.test","actionName":"Sign In","clientIP":"[198.51.100.7]:12345"`,
		`"actionUser":"ann@x.test","actionName":"Edit Permissions","clientIP":"198.51.100.7","actionParameters":"{\"role\": \"Owner\", \"target\": \"bob@x.test\"}","previousValue":"Visitor"`,
		`"actionUser":"ANN@x.test","actionName":"Delete Backup","product":"Cloud Backup for Microsoft 365"`,
		`"actionUser":"ann@x.test","actionName":"Sign Out","clientIP":"198.51.100.7"`,
		`"actionUser":"eve@x.test","actionName":"Sign In","clientIP":"203.0.113.9"`,
	} {
		at := rig.Ago(2 * harness.Day).Truncate(harness.Day).Add(23*time.Hour + time.Duration(i)*time.Minute)
		rig.API.Add(simulator.Record{At: at, JSON: []byte(`{"actionTime":"` + harness.Timestamp(at) + `",` + members + `}`)})
	}
	return rig
}

func searchArchive(t *testing.T, rig *harness.Rig, flags ...string) harness.Result {
	return harness.Run(t, append([]string{"search", rig.Path("archive")}, flags...)...).RequireExit(0)
}

func TestEveryWayToASinkSelectsAndMasks(t *testing.T) {
	t.Parallel()
	rig := maskingRig(t)
	receiver := httpsinktest.Start(t, func(_ http.ResponseWriter, r httpsinktest.Request) [][]byte { return [][]byte{r.Content} })
	rig.AddSink("{name: siem, type: webhook, url: %s, reject_statuses: [422], %s}", receiver.URL, maskingRules)
	seen := 0
	received := func() string {
		bodies := receiver.Kept()[seen:]
		seen += len(bodies)
		return string(slices.Concat(bodies...))
	}

	assert.Equal(t, harness.SinkSummary{Name: "siem", Delivered: 3, Filtered: 2}, rig.Once().Sinks[2])
	first := received()
	assert.NotRegexp(t, `(?i)x\.test|100\.7|Visitor|Sign Out`, first)
	assert.Equal(t, 3, strings.Count(first, `"labels":{"customer":"1042","env":"prod"}`))
	for _, event := range rig.Events() {
		assert.NotContains(t, first, event.ID)
	}
	assert.Equal(t, 5, strings.Count(string(rig.ReadFile(harness.OutputFile)), `"labels":{"customer":"1042","env":"test"}`))
	assert.NotContains(t, searchArchive(t, rig, "--json").Stdout, "labels")

	preview := searchArchive(t, rig, "--as-sink", "siem", "--config", rig.Path(harness.ConfigFile))
	assert.Equal(t, first, preview.Stdout)
	assert.Equal(t, "the sink would get 3, and not get 2 (filtered)\n", preview.Stderr)

	rig.Backfill(rig.Ago(harness.History), rig.Now, "--resend", "siem")
	assert.Equal(t, first, received())

	restore := receiver.Fail(httpsinktest.Answer(http.StatusUnprocessableEntity, "no"))
	assert.Contains(t, rig.Run("replay", rig.Path("archive"), "--sink", "siem").RequireExit(1).Stdout, "filtered 2, dead letters 3")
	restore()
	rig.Run("dead-letters", "retry").RequireExit(0)
	assert.Equal(t, first, received())
	for _, request := range receiver.Requests() {
		assert.NotContains(t, string(request.Content), "x.test")
	}
}

func TestAMaskKeyLeadsBackToTheOriginalEvents(t *testing.T) {
	t.Parallel()
	rig := maskingRig(t)
	rig.AddSink("{name: siem, type: file, path: siem.jsonl, %s}", maskingRules)
	rig.Once()
	masked := harness.ParseEvents(t, rig.ReadFile("siem.jsonl"))
	pseudonyms := regexp.MustCompile(`u-[0-9a-f]{16}`).FindAllString(string(masked[1].Record), -1)
	require.Len(t, pseudonyms, 2)
	assert.Contains(t, string(masked[2].Record), pseudonyms[0], "a user has one pseudonym in any letter case")
	actions := func(flags ...string) string {
		return searchArchive(t, rig, append(flags, "--mask-key", rig.Path("mask.key"), "--output", "csv", "--fields", "actionUser,actionName")...).Stdout
	}

	assert.Equal(t, 4, strings.Count(strings.ToLower(actions("--user", pseudonyms[0])), "ann@x.test"))
	assert.Equal(t, "actionUser,actionName\n\"ann@x.test\",\"Edit Permissions\"\n", actions("--text", pseudonyms[1]))
	assert.Equal(t, "actionUser,actionName\n\"ANN@x.test\",\"Delete Backup\"\n", actions("--id", masked[2].ID))
	assert.Contains(t, searchArchive(t, rig, "--user", pseudonyms[0]).Stderr, "add --mask-key")

	rig.WriteFile("mask.key", []byte("too short"))
	assert.Contains(t, rig.Run("once").RequireExit(78).Stderr, "needs at least 16")
	harness.Run(t, "search", rig.Path("archive"), "--mask-key", rig.Path("mask.key")).RequireExit(64)
}

func TestSearchTakesAZoneAndHintsAtWhatWasMeant(t *testing.T) {
	t.Parallel()
	rig := maskingRig(t)
	rig.API.Add(harness.RecordAt(rig.Ago(5*harness.Day), strings.Repeat("x", 40_000)))
	rig.Once()
	nextDay := rig.Ago(harness.Day).Format(time.DateOnly)

	inTokyo := searchArchive(t, rig, "--tz", "Asia/Tokyo", "--from", nextDay+" 08:01", "--where", "address=198.51.100.7", "--count-by", "day", "--output", "csv")
	assert.Equal(t, strings.ReplaceAll("\"day\",count,first,last\n\"D\",2,DT08:01:00+09:00,DT08:03:00+09:00\n", "D", nextDay), inTokyo.Stdout)
	assert.Contains(t, inTokyo.Stderr, "from "+nextDay+"T08:01:00+09:00")

	assert.Contains(t, searchArchive(t, rig, "--where", "actionName=edit*", "--where", "actionName=delete*").Stderr, "write --any")
	assert.NotContains(t, searchArchive(t, rig, "--where", "actionName=edit*", "--where", "status=x").Stderr, "--any")
	assert.Len(t, harness.Lines(t, []byte(searchArchive(t, rig, "--any", "actionName=edit*", "--any", "actionName=delete*", "--json").Stdout)), 2)

	assert.Contains(t, searchArchive(t, rig, "--count-by", "action").Stderr, "--count-by actionName")
	assert.Empty(t, searchArchive(t, rig, "--count-by", "actionName").Stderr)
	assert.Contains(t, searchArchive(t, rig, "--output", "csv").Stderr, "32,767 characters that Excel can hold: 1;")
	assert.Empty(t, searchArchive(t, rig, "--output", "csv", "--fields", "time,id").Stderr)
}
