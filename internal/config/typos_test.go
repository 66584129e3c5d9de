package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestLikelyTyposEarnOneWarning(t *testing.T) {
	t.Setenv("LOG_HOME", "/var/log")
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "secret")
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		return "_file: " + path
	}
	const secret = ": hunter2"
	for _, c := range []struct{ right, wrong, says string }{
		{secret, ": $HUNTER2", "write ${NAME}"},
		{secret, ": '%HUNTER2%'", "write ${NAME}"},
		{secret, ": $env:hunter2", "write ${NAME}"},
		{"audit.jsonl", "$LOG_HOME/audit.jsonl", "write ${NAME}"},
		{secret, ": ‘hunter2’", "curly quotes"},
		{": app", ": „app“", "curly quotes"},
		{secret, file("'hunter2'\r\n"), "has quotes around it"},
		{secret, file("hunter2\t\n"), "ends with a space"},
		{secret, file("\u200bhunter2"), "begins with a space"},
		{"lookback: 1h", "start: 18m", "18m is 18 minutes; write 18mo"},
		{"lookback: 1h", "start: 18mo", ""},
		{"lookback: 1h", "sweep: {recount: 6m}", "no settled day is counted again"},
		{"lookback: 1h", "sweep: {recount: 30d, range: 30d}", "no settled day is counted again"},
		{"lookback: 1h", "sweep: {recount: 6mo}", ""},
		{"lookback: 1h", "sweep: {recount: off}", ""},
		{secret, ": $hunter2$X'", ""},
		{secret, file("hunter2 \"x\"\r\n"), ""},
	} {
		config, err := load(t, strings.Replace(sound, c.right, c.wrong, 1))
		require.NoError(t, err, c.wrong)
		if c.says == "" {
			assert.Empty(t, config.Warnings, c.wrong)
		} else if assert.Len(t, config.Warnings, 1, c.wrong) {
			assert.Contains(t, config.Warnings[0], c.says)
			assert.NotContains(t, strings.ToLower(config.Warnings[0]), "hunter2")
		}
	}
}

func TestTyposThatAreRefusedSayWhatToWrite(t *testing.T) {
	for _, c := range []struct{ right, wrong, says string }{
		{"lookback: 1h", "tenantId: 1", "AOS needs no tenant id"},
		{"type: file", "type: sentinel\n    tenant_id: 1", `"directory_id"`},
		{"contoso", "fabrikam.onmicrosoft.com", `write "fabrikam"`},
		{"contoso", "shop.example.co.uk", `write "shop-example"`},
		{"contoso", "Müller & Söhne", `write "Muller-Sohne"`},
		{`"@hourly"`, "“@hourly”", "curly quotes"},
		{"audit.jsonl", `"C:\Logs\audit.jsonl"`, "a Windows path"},
		{"audit.jsonl", `E:\audit\{tenant}.jsonl`, "a Windows path"},
	} {
		_, err := load(t, strings.Replace(sound, c.right, c.wrong, 1))
		assert.ErrorContains(t, err, c.says)
	}
}

func TestOfflineWarnsOfWhatIsAbsentAndRefusesWhatIsWrong(t *testing.T) {
	text := strings.Replace(sound, "client_secret: hunter2", "certificate_file: absent.pfx\n    certificate_password: ${UNSET_A}", 1) + `
  - {name: a, type: archive, path: archive, signing_key_file: absent.key}
  - {name: b, type: splunk_hec, url: "${UNSET_B}", token: "${UNSET_C}", tls: {cert_file: absent.crt, key_file: absent.key}}
  - {name: c, type: elasticsearch, urls: ["${UNSET_D}"], username: u, password: ""}
  - {name: d, type: webhook, url: "https://example.com", headers: {X-Key: "${UNSET_E}"}}
`
	c, err := ParseOffline(filepath.Join(t.TempDir(), "config.yaml"), text)
	require.NoError(t, err)
	assert.Len(t, c.Warnings, 10)
	for _, warning := range c.Warnings {
		assert.Contains(t, warning, "not checked")
	}

	_, err = ParseOffline("config.yaml", strings.Replace(text, "lookback", "lookbak", 1))
	assert.ErrorContains(t, err, "lookbak")
	_, err = load(t, text)
	assert.ErrorContains(t, err, "UNSET_A")
}

func TestAnUnrelatedWordGetsTheChoicesAndNoGuess(t *testing.T) {
	for _, c := range []struct{ right, wrong, says string }{
		{"type: file", "type: file\n    filter: x", `filter: unknown key; choose from .*format, .*path`},
		{"type: file", "type: pager", `"pager" is unknown; choose from .*file, .*webhook`},
		{"type: file", "type: file\n    tenants: [contoso, fabrikam]", `"fabrikam" is not in the config; choose from contoso`},
	} {
		_, err := load(t, strings.Replace(sound, c.right, c.wrong, 1))
		require.Error(t, err)
		assert.Regexp(t, c.says, err.Error())
		assert.NotContains(t, err.Error(), "nearest")
	}

	config, err := load(t, strings.Replace(sound, "lookback: 1h", "products: [Teams, Portl]", 1))
	require.NoError(t, err)
	assert.Regexp(t, `"Teams" .*; choose from .*Portal.*\n.*"Portl" .*; the nearest is "Portal"`, strings.Join(config.Warnings, "\n"))
}
