package kafka

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"go.uber.org/goleak"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
	"auditshipper/test/ports"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// cluster is a stand-in with three brokers. test/kafka has a real one.
type cluster struct {
	*kfake.Cluster
	t *testing.T
}

func newCluster(t *testing.T, options ...kfake.Opt) cluster {
	fake, err := kfake.NewCluster(append(options, kfake.SeedTopics(3, "audit"), kfake.Ports(ports.For(t), ports.For(t), ports.For(t)))...)
	require.NoError(t, err)
	t.Cleanup(fake.Close)
	return cluster{fake, t}
}

func (c cluster) open(keys string) *sink {
	s := sinktest.Open(c.t, Configure, fmt.Sprintf("{brokers: %q, %s}", strings.Join(c.ListenAddrs(), ","), keys))
	c.t.Cleanup(func() { _ = s.Close() })
	return s.(*sink)
}

func (c cluster) ids() (ids []string) {
	stored := 0
	for _, partition := range c.PartitionInfos("audit") {
		stored += int(partition.HighWatermark)
	}
	reader, err := kgo.NewClient(kgo.SeedBrokers(c.ListenAddrs()...), kgo.ConsumeTopics("audit"), kgo.DisableFetchSessions())
	require.NoError(c.t, err)
	defer reader.Close()
	for len(ids) < stored {
		fetches := reader.PollFetches(c.t.Context())
		require.NoError(c.t, fetches.Err())
		fetches.EachRecord(func(record *kgo.Record) { ids = append(ids, string(record.Key)) })
	}
	return ids
}

// refuse fails each produce to those partitions, or to all, until restore is called.
func (c cluster) refuse(err *kerr.Error, partitions ...int32) (restore func()) {
	return c.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Topic: "audit", Partitions: partitions, Err: err, Count: -1}).Remove
}

func (c cluster) stall() (release func()) {
	released := make(chan struct{})
	c.ControlKey(kmsg.Produce.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		c.SleepControl(func() { <-released })
		return nil, nil, false
	})
	return func() { close(released) }
}

// validate refuses every record of a request that holds the event which it returns.
func (c cluster) validate() audit.Event {
	c.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		c.KeepControl()
		request := r.(*kmsg.ProduceRequest)
		response, invalid := request.ResponseKind().(*kmsg.ProduceResponse), false
		for _, topic := range request.Topics {
			answer := kmsg.ProduceResponseTopic{Topic: topic.Topic, TopicID: topic.TopicID}
			for _, partition := range topic.Partitions {
				invalid = invalid || bytes.Contains(partition.Records, []byte("against the schema"))
				answer.Partitions = append(answer.Partitions, kmsg.ProduceResponseTopicPartition{Partition: partition.Partition, ErrorCode: kerr.InvalidRecord.Code})
			}
			response.Topics = append(response.Topics, answer)
		}
		return response, nil, invalid
	})
	return sinktest.Event(sinktest.Tenant, `{"comment":"against the schema"}`, 1)
}

func TestContract(t *testing.T) {
	sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
		c := newCluster(t)
		return sinktest.Subject{
			Open:     func() sinks.Sink { return c.open("topic: audit, compression: none") },
			Received: c.ids,
			Break:    func() func() { return c.refuse(kerr.TopicAuthorizationFailed) },
			Stall:    c.stall,
			Poison:   c.validate,
		}
	})
}

func TestRecordsAreIdempotentAndAwaitAllReplicas(t *testing.T) {
	c, requests := newCluster(t), make(chan *kmsg.ProduceRequest, 1)
	c.ControlKey(kmsg.Produce.Int16(), func(request kmsg.Request) (kmsg.Response, error, bool) {
		c.DropControl()
		requests <- request.(*kmsg.ProduceRequest)
		return nil, nil, false
	})
	require.NoError(t, c.open("topic: audit, timeout: 45s").Write(t.Context(), sinktest.Batch(sinktest.Events(0, 1)...)))
	request := <-requests
	assert.EqualValues(t, 45_000, request.TimeoutMillis)
	var batch kmsg.RecordBatch
	require.NoError(t, batch.ReadFrom(request.Topics[0].Partitions[0].Records))
	assert.EqualValues(t, -1, request.Acks)
	assert.GreaterOrEqual(t, batch.ProducerID, int64(0))
}

func TestOnlyARefusingPartitionsEventsGoAgain(t *testing.T) {
	for refusal, fix := range map[*kerr.Error]string{
		kerr.NotEnoughReplicas:          "min.insync.replicas",
		kerr.InvalidTimestamp:           "clocks",
		kerr.UnsupportedCompressionType: "compression: none",
		kerr.InvalidRecord:              "INVALID_RECORD",
		kerr.MessageTooLarge:            "",
		kerr.RecordListTooLarge:         "",
	} {
		t.Run(refusal.Message, func(t *testing.T) {
			c, events := newCluster(t), sinktest.Events(0, 30)
			s, restore := c.open("topic: audit, timeout: 1s"), c.refuse(refusal, 1)
			var partial *sinks.Partial
			require.ErrorAs(t, s.Write(t.Context(), sinktest.Batch(events...)), &partial)
			assert.Empty(t, partial.Rejected)
			again := sinktest.Batch()
			for _, i := range partial.Unsent {
				again.Events = append(again.Events, events[i])
			}
			if fix == "" {
				assert.NoError(t, partial.Cause)
				assert.ErrorIs(t, s.Write(t.Context(), again), sinks.ErrTooLarge)
			} else {
				assert.ErrorContains(t, partial.Cause, fix)
			}
			restore()
			require.NoError(t, s.Write(t.Context(), again))
			assert.ElementsMatch(t, sinktest.IDs(events), c.ids())
		})
	}
}

func TestAChangeOfLeaderRepeatsNothing(t *testing.T) {
	c, events := newCluster(t), sinktest.Events(0, 60)
	s := c.open("topic: audit")
	for part := range slices.Chunk(events, 20) {
		require.NoError(t, s.Write(t.Context(), sinktest.Batch(part...)))
		require.NoError(t, c.MoveTopicPartition("audit", 0, (c.LeaderFor("audit", 0)+1)%3))
	}
	assert.ElementsMatch(t, sinktest.IDs(events), c.ids())
}

func TestASilentBrokerFailsAWriteAtTheTimeout(t *testing.T) {
	c := newCluster(t)
	defer c.stall()()
	err := c.open("topic: audit, timeout: 300ms").Write(t.Context(), sinktest.Batch(sinktest.Events(0, 1)...))
	assert.ErrorContains(t, err, "no answer within 300ms")
}

func TestAMissingTopicIsNeverCreated(t *testing.T) {
	c := newCluster(t, kfake.AllowAutoTopicCreation())
	s := c.open("topic: typo")
	_, err := s.Check(t.Context())
	assert.ErrorContains(t, err, "create the topic")
	assert.ErrorContains(t, s.Write(t.Context(), sinktest.Batch(sinktest.Events(0, 1)...)), "create the topic")
	assert.Nil(t, c.TopicInfo("typo"))
}

func TestAClusterThatIsDownIsNamed(t *testing.T) {
	c, batch := newCluster(t), sinktest.Batch(sinktest.Events(0, 1)...)
	s := c.open("topic: audit, timeout: 1s")
	require.NoError(t, s.Write(t.Context(), batch))
	c.Close()
	for range 2 { // Once with the old connection, and once without.
		assert.ErrorContains(t, s.Write(t.Context(), batch), "connection refused; check that the broker runs")
	}
}

func TestOneListedBrokerIsEnough(t *testing.T) {
	c := newCluster(t)
	s := c.open("topic: audit")
	require.NoError(t, c.RemoveNode(0))
	require.NoError(t, c.RemoveNode(2))
	for range 3 { // Each connection starts at a random broker.
		_, err := s.Check(t.Context())
		require.NoError(t, err)
	}
}

func TestARenewedPasswordIsUsed(t *testing.T) {
	c := newCluster(t, kfake.EnableSASL(), kfake.Superuser("PLAIN", "shipper", "fresh"))
	file, batch := filepath.Join(t.TempDir(), "password"), sinktest.Batch(sinktest.Events(0, 1)...)
	require.NoError(t, os.WriteFile(file, []byte("stale"), 0o600))
	s := sinktest.Open(t, sinks.Renewing(Configure),
		fmt.Sprintf("{brokers: %q, topic: audit, timeout: 2s, use_tls: false, sasl: {username: shipper, password_file: %q}}", c.ListenAddrs()[0], file))
	defer s.Close()
	require.Error(t, s.Write(t.Context(), batch))
	require.NoError(t, os.WriteFile(file, []byte("fresh"), 0o600))
	require.NoError(t, s.Write(t.Context(), batch))
}

// The client's own limits would end each request after 20 s.
func TestABrokerThatAnswersIn22SecondsIsServed(t *testing.T) {
	harness.Slow(t)
	c := newCluster(t)
	c.ControlKey(kmsg.Produce.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		c.SleepControl(func() { <-time.After(22 * time.Second) })
		return nil, nil, false
	})
	require.NoError(t, c.open("topic: audit, timeout: 60s").Write(t.Context(), sinktest.Batch(sinktest.Events(0, 1)...)))
	assert.Len(t, c.ids(), 1)
}
