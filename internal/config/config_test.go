package config

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/sinks/all"
)

const sound = `schedule: "@hourly"
tenants:
  - name: contoso
    region: us
    client_id: app
    client_secret: hunter2
    lookback: 1h
sinks:
  - name: local
    type: file
    path: audit.jsonl
`

func load(t testing.TB, text string) (*Config, error) {
	path := filepath.Join(t.TempDir(), "config.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return Load(path)
}

func TestDefaults(t *testing.T) {
	t.Setenv("STATE_DIRECTORY", "")
	c, err := load(t, strings.NewReplacer("schedule: \"@hourly\"\n", "", "    lookback: 1h\n", "").Replace(sound))
	require.NoError(t, err)

	now, tenant := time.Date(2026, 4, 3, 8, 1, 0, 0, time.UTC), c.Tenants[0]
	assert.Equal(t, filepath.Join(filepath.Dir(c.Path), "state"), c.StateDir)
	assert.Equal(t, now.Add(4*time.Minute), c.Schedule.Next(now))
	assert.EqualValues(t, 10<<30, c.SpoolMaxSize)
	assert.Equal(t, "contoso", tenant.API.TenantID)
	assert.Equal(t, now.AddDate(0, 0, -30), tenant.Start.At(now))
	assert.Equal(t, now.Add(-time.Hour), tenant.Lookback.Before(now))
	assert.Equal(t, now.AddDate(0, 0, -7), tenant.SweepRange.Before(now))
	assert.Equal(t, now.AddDate(-3, 0, 0), tenant.SweepRecount.Before(now))
	assert.Equal(t, time.Date(2026, 4, 4, 0, 0, 0, 0, time.UTC), tenant.SweepSchedule.Next(now))
	assert.Equal(t, 4, tenant.API.Concurrency)
	assert.Equal(t, time.Minute, tenant.API.Timeout)
	assert.Equal(t, []string{"local"}, tenant.Sinks)

	t.Setenv("STATE_DIRECTORY", "/var/lib/one:/var/lib/two")
	c, err = load(t, sound)
	require.NoError(t, err)
	assert.Equal(t, "/var/lib/one", c.StateDir)
}

func TestNamesOfThingsIgnoreLetterCase(t *testing.T) {
	c, err := load(t, strings.NewReplacer(": us", ": GCP-We", ": file", ": File\n    format: RAW\n    tenants: [CONTOSO]", "lookback: 1h", "products: [vdr, portal, Portal]").Replace(sound))
	require.NoError(t, err)

	assert.Equal(t, "https://graph-gcp-we.avepointonlineservices.com", c.Tenants[0].API.Endpoints.API)
	assert.Equal(t, []string{"Portal", "VDR"}, c.Tenants[0].Products)
	assert.Equal(t, []string{"local"}, c.Tenants[0].Sinks)
	assert.Empty(t, c.Warnings)
}

func TestIgnoredMembersThatLookWrongEarnAWarning(t *testing.T) {
	for name, warning := range map[string]string{
		"downloadUrl": "", "additionalDetails": "", "status": "in place of the other",
		"AdditionalDetails": "did you mean additionalDetails?", "additionalDetails.link": "top-level",
	} {
		c, err := load(t, strings.Replace(sound, "lookback: 1h", "ignore_members: ["+name+"]", 1))
		require.NoError(t, err)

		assert.Equal(t, []string{name}, c.Tenants[0].API.IgnoredMembers)
		if warning == "" {
			assert.Empty(t, c.Warnings)
		} else {
			assert.Contains(t, strings.Join(c.Warnings, ""), warning)
		}
	}
}

func TestEachMistakeNamesItsKeyLineAndFix(t *testing.T) {
	const lookback, path = "lookback: 1h", "path: audit.jsonl"
	for _, c := range []struct {
		right, wrong string
		line         int
		key, fix     string
	}{
		{lookback, "lookbak: 1h", 7, "tenants[0].lookbak", `"lookback"`},
		{lookback, "lookback: -1h", 7, "tenants[0].lookback", "minus sign"},
		{lookback, "timeout: 60", 7, "tenants[0].timeout", "90s"},
		{lookback, "concurrency: 0", 7, "tenants[0].concurrency", "from 1"},
		{lookback, "start: 03/04/2026", 7, "tenants[0].start", "YYYY-MM-DD"},
		{lookback, "products: [Confide]", 7, "tenants[0].products", "VDR"},
		{lookback, "products: Portal, VDR", 7, "tenants[0].products", "write a list"},
		{lookback, "sweep: {recount: never}", 7, "tenants[0].sweep.recount", "or write off"},
		{lookback, "ignore_members: [actionTime]", 7, "tenants[0].ignore_members", "remove it"},
		{lookback, "ignore_members: link, token", 7, "tenants[0].ignore_members", "write a list"},
		{lookback, "api_url: https://example.com", 4, "tenants[0].region", "either region or both"},
		{"region: us", "region: usa", 4, "tenants[0].region", `"us"`},
		{"region: us", "api_url: http://example.com\n    token_url: https://example.com", 4, "tenants[0].api_url", "https://"},
		{"region: us", "api_url: https://example.com/aos/audit\n    token_url: https://example.com", 4, "tenants[0].api_url", "before /aos/audit"},
		{"region: us", "api_url: https://a:hunter2@example.com\n    token_url: https://example.com", 4, "tenants[0].api_url", "before the @"},
		{"hunter2", "${AUDITSHIPPER_UNSET}", 6, "tenants[0].client_secret", "AUDITSHIPPER_UNSET"},
		{"client_secret: hunter2", "client_secret_file: absent", 6, "tenants[0].client_secret_file", "name a file"},
		{"client_secret: hunter2", "", 3, "tenants[0].client_secret", "certificate_file"},
		{"name: contoso", "name: con toso", 3, "tenants[0].name", "digits"},
		{"@hourly", "0 0 30 2 *", 1, "schedule", "never fires"},
		{"@hourly", "CRON_TZ=UTC", 1, "schedule", "five cron fields"},
		{`schedule: "@hourly"`, "listen: 9464", 1, "listen", "127.0.0.1:9464"},
		{"type: file", "type: fiel", 10, "sinks[0].type", `"file"`},
		{path, path + "\n    tenants: []", 12, "sinks[0].tenants", "remove the key"},
		{path, path + "\n  - {name: LOCAL, type: file, path: other}", 12, "sinks[1].name", "line 9"},
		{path, path + "\n  - {name: other, type: file, path: ./audit.jsonl}", 12, "sinks[1].path", "give each its own"},
		{path, path + "\n  - {name: other, type: file, path: other, tenants: [contos]}", 12, "sinks[1].tenants", `"contoso"`},
		{sound[strings.Index(sound, "sinks:"):], "sinks: []", 8, "sinks", "add one"},
	} {
		t.Run(c.key, func(t *testing.T) {
			_, err := load(t, strings.Replace(sound, c.right, c.wrong, 1))

			var mistakes *setting.Error
			require.ErrorAs(t, err, &mistakes)
			require.Len(t, mistakes.Problems, 1)
			assert.ErrorContains(t, err, fmt.Sprintf("line %d: %s: ", c.line, c.key))
			assert.ErrorContains(t, err, c.fix)
			assert.NotContains(t, err.Error(), "hunter2")
		})
	}
}

func TestTenantsNeedTheirOwnIDAndASink(t *testing.T) {
	two := strings.Replace(sound, "sinks:", "  - {name: fabrikam, id: contoso, region: us, client_id: b, client_secret: c}\nsinks:", 1)

	_, err := load(t, two+"    tenants: [contoso]\n")

	assert.ErrorContains(t, err, `tenants[1].id: "contoso" is the id of the tenant contoso too`)
	assert.ErrorContains(t, err, `no sink takes "fabrikam"`)
}

func TestExampleLoads(t *testing.T) {
	credentials := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(credentials, "aos-secret"), []byte("hunter2\n"), 0o600))
	t.Setenv("CREDENTIALS_DIRECTORY", credentials)

	c, err := Load("../../config.example.yaml")

	require.NoError(t, err)
	assert.Equal(t, "/var/lib/auditshipper", c.StateDir)
	assert.Equal(t, "127.0.0.1:9464", c.Listen)
	assert.Equal(t, "hunter2", string(c.Tenants[0].API.ClientSecret))
	assert.Empty(t, c.Warnings)
}

func TestExampleShowsEveryTypeOfSink(t *testing.T) {
	example, err := os.ReadFile("../../config.example.yaml")
	require.NoError(t, err)
	root, err := filepath.Abs("../../test/e2e/testdata/format-3/tsa-root.pem")
	require.NoError(t, err)
	secrets := regexp.MustCompile(`_file: .*`)
	t.Setenv("MASK_KEY", "0123456789abcdef")

	text := secrets.ReplaceAllString(strings.ReplaceAll(string(example), "\n  # ", "\n  "), ": aWQ6a2V5")
	c, err := load(t, strings.Replace(text, "root: aWQ6a2V5", "root_file: "+root, 1))

	require.NoError(t, err)
	var types []string
	for _, sink := range c.Sinks {
		types = append(types, sink.Type)
	}
	assert.ElementsMatch(t, slices.Collect(maps.Keys(all.Types)), types)
}

func FuzzLoad(f *testing.F) {
	for _, seed := range []string{sound, "", "tenants: &a [*a]", "a: &a {<<: *a}\ntenants: [*a]", "sinks: [{type: file, path: '%'}]", "\xff\xfes\x00:\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		c, err := load(t, text)
		if err != nil {
			var mistakes *setting.Error
			require.ErrorAs(t, err, &mistakes)
			return
		}
		require.NotEmpty(t, c.Tenants)
		for _, tenant := range c.Tenants {
			require.NotEmpty(t, tenant.Sinks)
			require.NotEmpty(t, tenant.API.Endpoints.Token)
		}
	})
}
