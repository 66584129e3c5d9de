package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/transform"
	"auditshipper/internal/config/setting"
)

const maskKey = "key: 0123456789abcdef"

func withSinkKey(line string) string { return sound + "    " + line + "\n" }

func TestWrongRulesAreRefused(t *testing.T) {
	for line, want := range map[string]string{
		"include: []":                               "include: empty",
		"include:":                                  "include: empty",
		"exclude:":                                  "exclude: empty",
		"include: [{}]":                             "an empty selector would match every event",
		"include: {actionName: x}":                  `must be a list such as [{actionName: "delete*"}]`,
		"include: [actionName=x]":                   "must be a list such as",
		"include: [{actionName: }]":                 "actionName: has no pattern",
		"exclude: [{status: []}]":                   "status: has no pattern",
		"include: [{status!: x}]":                   "is no member's name",
		"include: [{address: 10.0.0.0/33}]":         "not an address or a range",
		"mask:":                                     "hides nothing",
		"mask: {" + maskKey + "}":                   "hides nothing",
		"mask: {users: true}":                       "mask.key_file: missing",
		"mask: {users: true, key: 0123456789abcde}": "mask.key: the key has 15 bytes, and needs at least 16",
		"mask: {user: true, " + maskKey + "}":       `the nearest is "users"`,
		"mask: {drop: 'a, b', " + maskKey + "}":     "is not one member's name",
		"labels: {a.b: c}":                          "is not a label's name",
		"labels: {env: }":                           "has no value",
		`labels: {env: "a\nb"}`:                     "write one line",
		"labels: {cost_center: 1, costCenter: 2}":   "differ by more than",
	} {
		_, err := load(t, withSinkKey(line))
		require.ErrorAs(t, err, new(*setting.Error), line)
		assert.ErrorContains(t, err, want, line)
		assert.NotContains(t, err.Error(), "0123456789", line)
	}
}

func TestAnArchiveRefusesRules(t *testing.T) {
	for _, line := range []string{"include: [{a: b}]", "exclude: []", "mask: {users: true, " + maskKey + "}", "labels: {a: b}"} {
		_, err := load(t, strings.Replace(withSinkKey(line), "type: file", "type: archive", 1))
		assert.ErrorContains(t, err, "an archive must hold every record as it came", line)
	}
}

func TestLikelyTyposInRulesAreWarnings(t *testing.T) {
	for line, want := range map[string]string{
		"include: [{actonName: x}]":                "did you mean actionName?",
		"exclude: [{user: x}]":                     "did you mean actionUser?",
		"include: [{tenant: fabrikam}]":            `"fabrikam" may match nothing`,
		"include: [{product: Office365Bakup}]":     `the nearest is "Office365Backup"`,
		"mask: {drop: [coment], " + maskKey + "}":  "did you mean comment?",
		"mask: {drop: [address], " + maskKey + "}": "did you mean clientIP?",
		"labels: {a: b}\n    format: raw":          "this format has no place for them",
		"mask: {drop: [jobId], " + maskKey + "}":   "",
		"exclude: []":                              "",
		`include: [{tenant: [CONTOSO, "f*"], product: [Opus, Brand New], jobId: 7, actionParameters.role: x}]`: "",
	} {
		c, err := load(t, withSinkKey(line))
		require.NoError(t, err, line)
		assert.Equal(t, want == "", len(c.Warnings) == 0, "%s: %s", line, c.Warnings)
		assert.Contains(t, strings.Join(c.Warnings, "\n"), want, line)
	}
}

func TestAMaskKeyIsTheSameHoweverItsFileWasSaved(t *testing.T) {
	idWith := func(content string) audit.ID {
		file := filepath.Join(t.TempDir(), "mask.key")
		require.NoError(t, os.WriteFile(file, []byte(content), 0o600))
		c, err := load(t, withSinkKey("mask: {users: true, key_file: "+file+"}"))
		require.NoError(t, err)
		assert.Empty(t, c.Warnings)
		return transform.New(c.Sinks[0].Rules).ID(audit.ID{})
	}
	assert.Equal(t, idWith("0123456789abcdef"), idWith("\ufeff0123456789abcdef\r\n"))
	assert.NotEqual(t, idWith(" \xff23456789abcde\x00"), idWith(" \xfe23456789abcde\x00"), "random bytes are a key too")
}

func TestOneSinksRulesNeedOnlyThatSinksKey(t *testing.T) {
	path := filepath.Join(t.TempDir(), "config.yaml")
	text := strings.Replace(sound, "client_secret: hunter2", "client_secret_file: absent", 1) +
		"  - {name: siem, type: file, path: x, mask: {users: true, key_file: absent}}\n"
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))

	_, err := LoadOffline(path)
	require.NoError(t, err)
	_, err = LoadRulesOf(path, "local")
	require.NoError(t, err)
	_, err = LoadRulesOf(path, "SIEM")
	assert.ErrorContains(t, err, "mask.key_file")
}
