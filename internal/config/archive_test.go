package config

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func parseArchive(t *testing.T, keys string) (*Config, error) {
	const tenants = `
tenants:
  - {name: contoso, region: us, client_id: a, client_secret: s}
  - {name: Fab_rikam, id: "Shop 7, North", region: us, client_id: b, client_secret: s}
sinks:
  - {name: local, type: file, path: audit.jsonl}
`
	return ParseOffline(t.TempDir()+"/config.yaml", tenants+"  - {name: vault, type: archive, "+keys+"}\n")
}

func mirrorTo(url string) string {
	return ", mirror: {url: '" + url + "', region: us-east-1, access_key_id: a, secret_access_key: s}"
}

func TestAnArchiveForEachTenantHasItsOwnFolderMirrorAndQueue(t *testing.T) {
	c, err := parseArchive(t, "path: '/srv/{tenant}/audit'"+mirrorTo("s3://evidence/aos/{tenant}/"))
	require.NoError(t, err)

	assert.Equal(t, []string{"local", "vault"}, c.SinkNames())
	require.Len(t, c.Sinks, 3)
	assert.Equal(t, "/srv/fab_rikam/audit", c.Sinks[2].Claim)
	assert.Equal(t, "s3://evidence/aos/fab_rikam", c.Sinks[2].Archive.MirrorPlace())
	assert.Equal(t, []string{"local", "vault/contoso"}, c.Tenants[0].Sinks)
	assert.Equal(t, []string{"local", "vault/%53hop%207%2c%20%4eorth"}, c.Tenants[1].Sinks)
	_, complete := c.SearchCommand("local", []string{"contoso"})
	assert.False(t, complete, "no folder holds just the archives")

	c, err = parseArchive(t, "path: '/srv/{tenant}', tenants: [contoso]"+mirrorTo("s3://evidence-{tenant}"))
	require.NoError(t, err)
	assert.Equal(t, "s3://evidence-contoso", c.Sinks[1].Archive.MirrorPlace())
	command, _ := c.SearchCommand("local", []string{"contoso"})
	assert.Contains(t, command, "auditshipper search /srv --config")
}

func TestMistakesInAnArchiveForEachTenant(t *testing.T) {
	const own = "path: 'a/{tenant}'"
	for keys, want := range map[string]string{
		own + mirrorTo("s3://evidence/all"):                     "add {tenant} to mirror.url",
		"path: a" + mirrorTo("s3://evidence/{tenant}"):          "all tenants share this archive",
		own + mirrorTo("s3://evidence-{tenant}"):                "no bucket can have that name",
		own + mirrorTo("s3://evidence/{name}"):                  "not a bucket's URL",
		"path: '{tenant}/{tenant}'":                             "more than once",
		"path: a, tenant_retention: {contoso: 1y}":              "a day expires for all of them at once",
		own + ", tenant_retention: {contosso: 1y}":              "contoso",
		own + ", tenant_retention: {contoso: 6m}":               "less than a day",
		own + ", tenant_retention: {contoso: }":                 "empty",
		own + ", tenant_retention: {contoso: 1y, Contoso: 2y}":  "named twice",
		own + ", tenant_retention: [contoso]":                   "keys and values",
		own + ", legal_hold: [contosso]":                        "legal_hold: the tenant",
		"path: a, legal_hold: [northwind]":                      "legal_hold: the tenant",
		"path: a, legal_hold: true":                             "legal_hold: the tenant",
		own + ", tenants: [contoso], legal_hold: [fab_rikam]":   "keeps no archive for fab_rikam",
		own + "}\n  - {name: b, type: archive, path: a/contoso": "writes to",
	} {
		_, err := parseArchive(t, keys)
		assert.ErrorContains(t, err, want, keys)
	}
}

func TestOtherBracesInAnArchivesPathAreAWarning(t *testing.T) {
	c, err := parseArchive(t, "path: 'a/{name}'")
	require.NoError(t, err)
	assert.Len(t, c.Sinks, 2)
	require.Len(t, c.Warnings, 1)
	assert.Contains(t, c.Warnings[0], "the only placeholder is {tenant}")
}
