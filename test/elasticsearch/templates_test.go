package elasticsearch_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/elasticsearch"
	"auditshipper/internal/sinks/sinktest"
)

// put makes something that is deleted at the test's end.
func (c cluster) put(path, body string) {
	c.do("PUT", path, body)
	c.removeLater(path)
}

func (c cluster) removeLater(path string) {
	c.t.Cleanup(func() { _, _ = c.Do("DELETE", path, nil) })
}

// watched is shipper with the warnings that it logs.
func (c cluster) watched(more ...string) (sink, *observer.ObservedLogs) {
	target, err := sinktest.Configure(c.t, elasticsearch.Configure, "{"+c.keys("shipper", more...)+"}")
	require.NoError(c.t, err)
	env := sinktest.Env()
	core, logs := observer.New(zap.WarnLevel)
	env.Log = zap.New(core)
	opened, err := target.Open(env)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { _ = opened.Close() })
	return sink{c.t, opened}, logs
}

func (c cluster) settingsOf(index string) string {
	return string(c.do("GET", "/"+index+"/_settings?flat_settings", ""))
}

func fromAddress(n int) audit.Event { return record(`{"clientIP":"192.0.2.%d"}`, n) }

func TestARuleFindsALateEventByWhenItWasSent(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		late := sinktest.Events(0, 2)
		require.NoError(t, c.shipper().write(late...))
		assert.Empty(t, c.ids("@timestamp:[now-6m TO now]"))
		assert.ElementsMatch(t, sinktest.IDs(late), c.ids("event.ingested:[now-6m TO now]"))
	})
}

func TestALabelCanBeSearchedAsAWhole(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		events := sinktest.Events(0, 2)
		events[0].Labels = audit.Labels{{Name: "customer", Value: "2026-01-01"}} // It must not be taken for a date.
		events[1].Labels = audit.Labels{{Name: "customer", Value: "Contoso Ltd"}}
		require.NoError(t, c.shipper().write(events...))
		assert.Equal(t, sinktest.IDs(events[1:]), c.ids(`labels.customer:"Contoso Ltd"`))
		assert.Empty(t, c.ids(`labels.customer:Ltd`))
	})
}

func TestAddressesStayAddressesBehindAnAliasThatRollsOver(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		for alias, base := range map[string]string{"avepoint-audit-a": "avepoint-audit-a", "avepoint-audit-write": "avepoint-audit-b"} {
			c.put("/_index_template/theirs-"+alias, fmt.Sprintf(`{"index_patterns":["%s-*"],"priority":7,"template":{"settings":{"refresh_interval":"7s"}}}`, base))
			c.do("PUT", "/"+base+"-000001", fmt.Sprintf(`{"aliases":{%q:{"is_write_index":true}}}`, alias))
			c.removeLater("/_index_template/auditshipper-" + alias)
			sink, _ := c.watched("index: " + alias)
			for n := range 3 {
				require.NoError(t, sink.write(fromAddress(n)))
				c.do("POST", "/"+alias+"/_rollover", "")
			}
			assert.Len(t, c.search(alias, `source.ip:"192.0.2.0/24"`), 3, alias)
			assert.Contains(t, c.settingsOf(base+"-000003"), `"7s"`, "their lifecycle policy would be such a setting")
		}
	})
}

func TestACompetingTemplateIsNamed(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		for _, rival := range []struct{ path, body, says string }{
			{"/_index_template/theirs", `{"index_patterns":["avepoint-audit-rival-*"],"priority":100}`, "displaces your template theirs"},
			{"/_index_template/theirs", `{"index_patterns":["avepoint-audit-rival-*"],"priority":500}`, "the template theirs outranks"},
			{"/_template/elder", `{"index_patterns":["avepoint-audit-rival-*"]}`, "displaces your template elder"},
			{"/_index_template/theirs", `{"index_patterns":["nginx-*"],"priority":100}`, ""},
		} {
			c.put(rival.path, rival.body)
			sink, logs := c.watched("index: avepoint-audit-rival-%Y")
			_, err := sink.check()
			require.NoError(t, sink.write(currentEvent(0)))
			require.NoError(t, sink.write(currentEvent(1)))
			if rival.says == "" {
				assert.NoError(t, err)
				assert.Empty(t, logs.All())
			} else {
				assert.ErrorAs(t, err, new(*sinks.Warning))
				assert.ErrorContains(t, err, rival.says)
				assert.Equal(t, 1, logs.FilterMessageSnippet(rival.says).Len())
			}
			c.do("DELETE", rival.path, "")
			c.do("DELETE", "/_index_template/auditshipper-avepoint-audit-rival-dated", "")
		}
	})
}

func TestADataStreamKeepsWhatTheClusterGivesAllLogs(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		// These minimal distributions come without the stock templates.
		c.put("/_component_template/logs@settings", `{"template":{"settings":{"codec":"best_compression"}}}`)
		c.put("/_component_template/logs@custom", `{"template":{"settings":{"refresh_interval":"7s"}}}`)
		for _, namespace := range []string{"alone", "stock"} {
			if namespace == "stock" {
				c.put("/_index_template/logs", `{"index_patterns":["logs-*-*"],"priority":100,"data_stream":{},
					"composed_of":["logs@settings","logs@custom"],"_meta":{"managed":true}}`)
			}
			stream := "logs-avepoint.audit-" + namespace
			sink, logs := c.watched("data_stream: " + stream)
			_, err := sink.check()
			require.NoError(t, err)
			require.NoError(t, sink.write(fromAddress(1)))
			assert.Empty(t, logs.All())
			assert.Len(t, c.search(stream, `source.ip:"192.0.2.0/24"`), 1)
			assert.Contains(t, c.settingsOf(stream), `"best_compression"`)
			assert.Contains(t, c.settingsOf(stream), `"7s"`)
		}
	})
}

func TestAnUpgradeKeepsTheOperatorsAdditionsAndReachesExistingIndices(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		c.put("/_component_template/theirs", `{"template":{"settings":{"codec":"best_compression"}}}`)
		c.put(template, `{"index_patterns":["avepoint-audit-2*"],"priority":215,"version":1,"composed_of":["theirs"],"_meta":{"owner":"soc"},
			"template":{"settings":{"refresh_interval":"7s"},"aliases":{"avepoint-audit-all":{}},"mappings":{"dynamic":false,"properties":{
			"@timestamp":{"type":"date"},"event":{"properties":{"id":{"type":"keyword"}}},"labels":{"properties":{"team":{"type":"keyword"}}}}}}}`)
		require.NoError(t, c.shipper("template: false").write(currentEvent(0)))

		sink, logs := c.watched()
		found, err := sink.check()
		require.NoError(t, err)
		assert.Contains(t, found, "will upgrade the template")
		events := []audit.Event{currentEvent(1), sinktest.Events(0, 1)[0]}
		events[1].Labels = audit.Labels{{Name: "env", Value: "prod"}}
		require.NoError(t, sink.write(events...))

		assert.Empty(t, logs.All())
		assert.Len(t, c.ids("*:*"), 3)
		assert.Equal(t, sinktest.IDs(events[1:]), c.ids("labels.env:prod"))
		assert.ElementsMatch(t, sinktest.IDs(events), c.ids("event.ingested:[now-6m TO now]"))
		made := string(c.do("GET", "/"+pastIndex+"?flat_settings", "")) + string(c.do("GET", template, ""))
		for kept := range strings.FieldsSeq(`"7s" "best_compression" "avepoint-audit-all" "team" "soc"`) {
			assert.Contains(t, made, kept)
		}
	})
}
