package deploy_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

const rulesDir = checkout + "/deploy/prometheus"

func TestAlertsFireWhenTheyShould(t *testing.T) {
	t.Parallel()
	tests, docs := read(t, rulesDir, "alerts_test.yaml"), read(t, checkout, "docs/guides/monitoring.md")
	alerts := matches(`alert: (\w+)`, read(t, rulesDir, "alerts.yaml"))
	assert.Subset(t, matches(`alertname: (\w+)`, tests), alerts)
	documented := matches("`(Auditshipper\\w+)`", docs)
	assert.Subset(t, documented, alerts)
	assert.Subset(t, alerts, documented)

	assert.Contains(t, run(t, "promtool", "test", "rules", rulesDir+"/alerts_test.yaml"), "SUCCESS")
}

func TestMetricsAfterAKnownRun(t *testing.T) {
	t.Parallel()
	expiry := time.Now().Add(90 * harness.Day).Truncate(time.Second)
	rig := rigWithCertificate(t, expiry)
	rig.Config.Listen, rig.Config.Schedule, rig.Config.Spool.MaxSize = "127.0.0.1:0", "@every 24h", "64MiB"
	rig.AddSink("{name: down, type: file, path: %s/audit.jsonl}", rig.WriteFile("not-a-folder", nil))
	rig.AddSink("{name: none, type: file, path: none.jsonl, exclude: [{tenant: contoso}]}")
	bucket := buckettest.StartS3(t, 1)
	bucket.Inject(buckettest.Down)
	rig.AddSink("{name: vault, type: archive, path: vault, mirror: {%s}}", bucket.Keys(""))
	rig.Populate(1, 120)
	daemon := rig.StartDaemon()
	address := "http://" + matches(`"listen":"(.+?)"`, daemon.Stderr())[0]
	var page string
	var got map[string]float64
	scrapeUntil := func(want map[string]float64) {
		t.Helper()
		daemon.Await("the metrics settle", func() bool {
			page = get(t, address+"/metrics")
			got = samples(t, page)
			for series, value := range want {
				if actual, exists := got[series]; !exists || actual != value {
					return false
				}
			}
			return got[`last_success_timestamp_seconds{tenant="contoso"}`] > 0
		})
	}
	scrapeUntil(map[string]float64{
		`records_new_total{tenant="contoso"}`: 120, `records_delivered_total{sink="local"}`: 120,
		`backlog_records{sink="local"}`: 0, `sink_failing{sink="down"}`: 1,
		`records_delivered_total{sink="vault"}`: 120, `sink_failing{sink="vault"}`: 1,
		`records_filtered_total{sink="none"}`: 120, `records_delivered_total{sink="none"}`: 0, `records_filtered_total{sink="local"}`: 0,
	})

	for series, value := range map[string]int{
		`requests_total{status="200",tenant="contoso"}`:          rig.API.RequestCount(simulator.AuditAPI) + rig.API.RequestCount(simulator.TokenService),
		`certificate_expiry_timestamp_seconds{tenant="contoso"}`: int(expiry.Unix()),
		`records_late_total{tenant="contoso"}`:                   0,
		`tenant_failing{tenant="contoso"}`:                       0,
		`sink_failing{sink="local"}`:                             0,
		`dead_letters{sink="down"}`:                              0,
		`records_delivered_total{sink="down"}`:                   0,
		`backlog_records{sink="down"}`:                           120,
		`spool_max_bytes`:                                        64 << 20,
		`config_last_reload_successful`:                          1,
	} {
		assert.Contains(t, got, series)
		assert.Equal(t, float64(value), got[series], series)
	}
	assert.GreaterOrEqual(t, got[`records_fetched_total{tenant="contoso"}`], 120.0)
	assert.Regexp(t, `auditshipper_build_info\{commit=".*",goversion="go.+",version=".+"\} 1\n`, page)
	assert.Positive(t, got[`spool_bytes`])
	assert.Positive(t, got[`mirror_lag_seconds{sink="vault"}`])
	assert.LessOrEqual(t, got[`lag_seconds{tenant="contoso"}`], time.Since(rig.Now).Seconds()+2)
	assert.Equal(t, "ok\n", get(t, address+"/healthz"), "though a sink is down")

	rig.API.Add(simulator.Generate(2, 3, rig.Ago(20*time.Minute), rig.Ago(10*time.Minute))...)
	rig.Run("reload").RequireExit(0)
	scrapeUntil(map[string]float64{
		`records_new_total{tenant="contoso"}`: 123, `records_late_total{tenant="contoso"}`: 3, `records_delivered_total{sink="local"}`: 123,
	})
	rig.Config.Schedule = "sometimes"
	rig.Run("reload").RequireExit(78)
	scrapeUntil(map[string]float64{`config_last_reload_successful`: 0})

	t.Run("the rules and the docs name only what exists", func(t *testing.T) {
		served := matches(`# TYPE auditshipper_(\w+)`, page)
		_, table, _ := strings.Cut(read(t, checkout, "docs/guides/monitoring.md"), "| `auditshipper_…` |")
		table, _, _ = strings.Cut(table, "\n\n")
		assert.ElementsMatch(t, served, matches("`(\\w+)`", strings.Join(matches(`\n\|(.+?)\|`, table), " ")))

		files, err := filepath.Glob(checkout + "/docs/*/*.md")
		require.NoError(t, err)
		for _, file := range append(files, rulesDir+"/alerts.yaml") {
			assert.Subset(t, served, matches(`\bauditshipper_([a-z]\w+)`, read(t, file)), file)
		}
	})
	t.Run("promtool accepts them", func(t *testing.T) {
		need(t, "promtool")
		command := exec.Command("promtool", "check", "metrics")
		command.Stdin = strings.NewReader(page)
		assert.Empty(t, succeed(t, command))
	})
}

func rigWithCertificate(t *testing.T, expiry time.Time) *harness.Rig {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	template := &x509.Certificate{NotBefore: time.Now().Add(-time.Hour), NotAfter: expiry}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	certificate, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{Certificate: certificate}))
	rig.Tenant().ClientSecret, rig.Tenant().CertificateFile = "", rig.WriteFile("app.pem", append(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}),
		pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})...))
	return rig
}

func get(t *testing.T, url string) string {
	t.Helper()
	reply, err := http.Get(url)
	require.NoError(t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, reply.StatusCode, "%s", body)
	return string(body)
}

// samples holds our own series, less their prefix.
func samples(t *testing.T, page string) map[string]float64 {
	t.Helper()
	values := map[string]float64{}
	for _, line := range matches(`(?m)^auditshipper_(.+)$`, page) {
		series, text, _ := strings.Cut(line, " ")
		value, err := strconv.ParseFloat(text, 64)
		require.NoError(t, err, line)
		values[series] = value
	}
	return values
}

// matches returns the pattern's first group, wherever it matches.
func matches(pattern, text string) (groups []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}
