package elasticsearch_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/realserver"
)

// requireHeld requires a failure that names its cause and makes no dead letter.
func requireHeld(t *testing.T, err error, says string) {
	t.Helper()
	require.ErrorContains(t, err, says)
	require.NotErrorIs(t, err, sinks.ErrTooLarge)
	if partial, ok := errors.AsType[*sinks.Partial](err); ok {
		require.Empty(t, partial.Rejected)
		require.NotEmpty(t, partial.Unsent)
	}
}

// requireRejected requires that the event at that position is the only one not delivered.
func requireRejected(t *testing.T, err error, position int, says string) {
	t.Helper()
	partial, ok := errors.AsType[*sinks.Partial](err)
	require.True(t, ok, "not a partial result: %v", err)
	require.Empty(t, partial.Unsent, "%v", err)
	require.Len(t, partial.Rejected, 1)
	assert.Equal(t, position, partial.Rejected[0].Index)
	assert.Contains(t, partial.Rejected[0].Reason, says)
}

func TestContract(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
			c := on(t, c.Product)
			return sinktest.Subject{
				Open:     func() sinks.Sink { return c.shipper().Sink },
				Received: func() []string { return c.ids("*:*") },
				Break:    func() func() { return c.set("_cluster", "cluster.blocks.read_only", "true") },
				Stall:    c.Freeze,
				Once:     true,
			}
		})
	})
}

// locks are the ways to make one index refuse writes.
var locks = map[string]func(c cluster, index string) (lift func()){
	"closed": func(c cluster, index string) func() {
		c.do("POST", "/"+index+"/_close", "")
		return func() { c.do("POST", "/"+index+"/_open", "") }
	},
	"write block": func(c cluster, index string) func() { return c.set(index, "index.blocks.write", "true") },
	"read-only":   func(c cluster, index string) func() { return c.set(index, "index.blocks.read_only", "true") },
}

func TestALockedIndexHoldsTheSinkOnlyIfItIsCurrent(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		sink := c.shipper()
		all := []audit.Event{sinktest.Events(0, 1)[0], currentEvent(0)}
		require.NoError(t, sink.write(all...))
		for name, lock := range locks {
			t.Log(name)
			old, fresh, held := sinktest.Events(len(all), 1)[0], currentEvent(len(all)), currentEvent(len(all)+1)
			lift := lock(c, pastIndex)
			requireRejected(t, sink.write(fresh, old), 1, pastIndex)
			lift()

			lift = lock(c, currentIndex())
			requireHeld(t, sink.write(held), "open the index or lift its block")
			lift()

			require.NoError(t, sink.write(old, held))
			all = append(all, old, fresh, held)
			c.requireHolds(all...)
		}
	})
}

// Amazon's service blocks every index for a while, each in the words of a single one's block.
func TestABlockOfEveryIndexMakesNoDeadLetter(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		sink, old := c.shipper(), sinktest.Events(0, 3)
		all := []audit.Event{old[0], currentEvent(0), old[1], old[2], currentEvent(1)}
		require.NoError(t, sink.write(all[:2]...))
		lift := c.set(indices, "index.blocks.write", "true")
		requireHeld(t, sink.write(all[2:4]...), "FORBIDDEN/8/")
		requireHeld(t, sink.write(all[2:]...), "FORBIDDEN/8/")
		lift()
		require.NoError(t, sink.write(all[2:]...))
		c.requireHolds(all...)
	})
}

func TestAFaultOfTheClusterHoldsEvenOldRecords(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		sink, all := c.shipper(), sinktest.Events(0, 1)
		require.NoError(t, sink.write(all...))
		for i, fault := range []struct{ target, setting, value, month, says string }{
			{"_cluster", "cluster.max_shards_per_node", "1", "2024-08", "raise cluster.max_shards_per_node"},
			{"_cluster", "action.auto_create_index", "false", "2024-09", "action.auto_create_index"},
			{pastIndex, "index.default_pipeline", `"absent"`, "2024-10", "pipeline with id [absent] does not exist; create the pipeline"},
			// The block that a node sets when its disk fills.
			{pastIndex, "index.blocks.read_only_allow_delete", "true", "2024-10", "disk space"},
		} {
			event := record(`{"actionTime":"%s-01T00:00:00Z","n":%d}`, fault.month, i)
			undo := c.set(fault.target, fault.setting, fault.value)
			requireHeld(t, sink.write(event), fault.says)
			undo()
			require.NoError(t, sink.write(event))
			all = append(all, event)
		}
		c.requireHolds(all...)
	})
}

func TestADocumentThatDoesNotFitAnotherMappingIsRejected(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		c.do("PUT", "/"+pastIndex, `{"mappings":{"dynamic":false,"properties":{"user.name":{"type":"long"},"event.reason":{"type":"keyword"}}}}`)
		sink, good := c.shipper("template: false"), []audit.Event{record(`{"n":1}`), record(`{"n":2}`)}
		requireRejected(t, sink.write(good[0], record(`{"actionUser":"ann"}`), good[1]), 1, "user.name")
		requireRejected(t, sink.write(good[0], record(`{"comment":%q}`, strings.Repeat("x", 40_000))), 1, "does not fit")
		c.requireHolds(good...)
	})
}

func TestCredentialsAndPrivileges(t *testing.T) {
	c := on(t, realserver.Elasticsearch)
	const off = "template: false"
	shipper := c.keys("shipper")
	for _, refused := range []struct{ keys, says string }{
		{strings.Replace(shipper, realserver.Password, "wrong-password", 1), "check api_key, or username and password"},
		{c.keys("writer"), "manage_index_templates"},
		{c.keys("reader", off), "create_doc"},
		{c.keys("filler", off), "auto_configure"},
		{c.keys("shipper", "index: elsewhere", off), "create_doc"},
		{shipper[:strings.Index(shipper, ", tls:")], "set tls.ca_file"},
		{shipper[:strings.Index(shipper, ", cert_file:")] + "}", "no answer"},
	} {
		sink := c.open(refused.keys)
		_, err := sink.check()
		assert.ErrorContains(t, err, refused.says)
		requireHeld(t, sink.write(sinktest.Events(0, 2)...), refused.says)
	}
	c.requireHolds()

	require.NoError(t, c.shipper().write(sinktest.Events(0, 1)...))
	writer := c.open(c.keys("writer", off))
	found, err := writer.check()
	require.NoError(t, err)
	assert.Equal(t, "writer may write to "+currentIndex(), found)
	fresh := currentEvent(0)
	require.NoError(t, writer.write(fresh))
	c.requireHolds(sinktest.Events(0, 1)[0], fresh)
}

func TestCheckChangesNothing(t *testing.T) {
	onEach(t, func(t *testing.T, c cluster) {
		sink := c.shipper()
		for range 2 {
			found, err := sink.check()
			require.NoError(t, err)
			assert.Contains(t, found, "the first write will install the template")
		}
		assert.JSONEq(t, "{}", string(c.do("GET", "/"+indices, "")))

		require.NoError(t, sink.write(currentEvent(0)))
		found, err := sink.check()
		require.NoError(t, err)
		assert.Contains(t, found, "the template is installed")
	})
}
