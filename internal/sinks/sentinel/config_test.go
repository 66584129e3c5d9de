package sentinel

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/setting"
)

func read(t *testing.T, keys string) (settings, error) {
	t.Helper()
	block, err := setting.Parse("config.yaml", "{"+keys+"}")
	require.NoError(t, err)
	s := readSettings(block)
	return s, block.Finish()
}

const app = ", client_id: app, client_secret: hush"

func TestEachCloudHasItsOwnTokenServiceAndScope(t *testing.T) {
	for _, c := range []struct{ endpoint, more, login, scope string }{
		{"https://a.eastus-1.ingest.monitor.azure.com", "", "login.microsoftonline.com", "https://monitor.azure.com/.default"},
		{"https://a.usgovvirginia-1.ingest.monitor.azure.us", "", "login.microsoftonline.us", "https://monitor.azure.us/.default"},
		{"https://a.chinaeast2-1.ingest.Monitor.Azure.CN:443", ", cloud: china", "login.partner.microsoftonline.cn", "https://monitor.azure.cn/.default"},
		{"https://gateway.example.com/azure", ", cloud: usgov", "login.microsoftonline.us", "https://monitor.azure.us/.default"},
		{"https://monitor.azure.us.example.com", "", "login.microsoftonline.com", "https://monitor.azure.com/.default"},
	} {
		s, err := read(t, "endpoint: '"+c.endpoint+"/', rule_id: dcr-01, directory_id: contoso.example"+app+c.more)
		require.NoError(t, err)
		assert.Equal(t, c.endpoint+"/dataCollectionRules/dcr-01/streams/Custom-AvePointAudit_CL?api-version=2023-01-01", s.callURL)
		assert.Equal(t, "https://"+c.login+"/contoso.example/oauth2/v2.0/token", s.app.TokenURL)
		assert.Equal(t, c.scope, s.scope)
	}
}

func TestMistakesNameTheirKeyAndFix(t *testing.T) {
	const endpoint, rule, directory = "endpoint: 'https://a.ingest.monitor.azure.com'", ", rule_id: dcr-01", ", directory_id: d"
	for keys, want := range map[string]string{
		"stream: Custom-A" + rule + directory + app:                              `endpoint: missing`,
		"endpoint: 'http://example.com'" + rule + directory + app:                `endpoint: plain http`,
		"endpoint: 'https://a/dataCollectionRules/x'" + rule + directory + app:   `endpoint: .*remove all after the host`,
		endpoint + directory + app:                                               `rule_id: missing`,
		endpoint + ", rule_id: auditshipper" + directory + app:                   `rule_id: .*immutableId`,
		endpoint + ", rule_id: dcr-1/../x" + directory + app:                     `rule_id: .*immutableId`,
		endpoint + rule + directory + app + ", stream: AvePointAudit_CL":         `stream: .*streamDeclarations`,
		endpoint + rule + directory + app + ", cloud: china":                     `cloud: the endpoint is in the public cloud`,
		endpoint + rule + directory + app + ", cloud: mars":                      `cloud: .*usgov`,
		endpoint + rule + app:                                                    `directory_id: missing`,
		endpoint + rule + app + ", directory_id: a/b":                            `directory_id: neither`,
		endpoint + rule + app + ", token_url: 'http://example.com'":              `token_url: plain http`,
		endpoint + rule + directory + app + ", token_url: 'https://example.com'": `token_url: .*keep one`,
		endpoint + rule + directory + ", client_id: app":                         `client_secret: missing`,
		endpoint + rule + directory + ", client_secret: hush":                    `client_id: missing`,
	} {
		_, err := read(t, keys)
		var wrong *setting.Error
		require.ErrorAs(t, err, &wrong, keys)
		require.Len(t, wrong.Problems, 1, keys)
		assert.Regexp(t, want, wrong.Problems[0])
	}
}
