// Package kafka_test ships to a real Kafka broker, and reads back with kcat.
// Its tests share one broker, and so run one at a time.
package kafka_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kadm"

	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/kafka"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

var (
	started *realserver.Kafka
	shared  = sync.OnceValues(func() (*realserver.Kafka, error) {
		broker, err := realserver.StartKafka()
		if err == nil {
			started = broker
		}
		return broker, err
	})
	topicCount int
)

func TestMain(m *testing.M) {
	if !harness.ServersRequired() {
		os.Exit(m.Run()) // Every test skips, so the program need not be built.
	}
	code := harness.Main(m)
	if started != nil {
		_ = started.Close()
	}
	os.Exit(code)
}

// topic is one test's own topic on the shared broker.
type topic struct {
	*realserver.Kafka
	t    *testing.T
	name string
}

// missingTopic names a topic that is not there yet, on a broker that runs.
func missingTopic(t *testing.T) topic {
	t.Helper()
	if !harness.ServersRequired() {
		t.Skip("set AUDITSHIPPER_REQUIRE_SERVERS=1 to download and run a real broker")
	}
	if _, err := exec.LookPath("kcat"); err != nil {
		harness.Lacking(t, "kcat")
	}
	broker, err := shared()
	require.NoError(t, err)
	require.NoError(t, broker.Start())
	topicCount++
	return topic{broker, t, fmt.Sprintf("audit-%d", topicCount)}
}

// newTopic takes the topic's settings as names and values by turns.
func newTopic(t *testing.T, settings ...string) topic {
	t.Helper()
	p := missingTopic(t)
	p.create(settings...)
	return p
}

func (p topic) create(settings ...string) {
	values := map[string]*string{}
	for i := 0; i < len(settings); i += 2 {
		values[settings[i]] = &settings[i+1]
	}
	require.NoError(p.t, p.Administer(func(ctx context.Context, admin *kadm.Client) error {
		_, err := admin.CreateTopic(ctx, 3, 1, values, p.name)
		return err
	}))
	harness.Await(p.t, "the topic is served", func() bool { _, err := p.stored(); return err == nil })
}

// stored counts the topic's records.
func (p topic) stored() (count int, err error) {
	err = p.Administer(func(ctx context.Context, admin *kadm.Client) error {
		ends, err := admin.ListEndOffsets(ctx, p.name)
		if err != nil {
			return err
		}
		ends.Each(func(end kadm.ListedOffset) { count += int(end.Offset) })
		return ends.Error()
	})
	return count, err
}

// allow lets the SASL user do that to the topic.
func (p topic) allow(operation kadm.ACLOperation) {
	p.addACL(kadm.NewACLs().Allow("User:" + realserver.KafkaUser).Operations(operation))
}

func (p topic) addACL(acl *kadm.ACLBuilder) {
	acl.Topics(p.name).ResourcePatternType(kadm.ACLPatternLiteral)
	require.NoError(p.t, p.Administer(func(ctx context.Context, admin *kadm.Client) error {
		results, err := admin.CreateACLs(ctx, acl)
		if err != nil {
			return err
		}
		harness.Await(p.t, "the broker has the ACL", func() bool {
			found, err := admin.DescribeACLs(ctx, acl.AllowHosts())
			return err == nil && len(found) > 0 && len(found[0].Described) > 0
		})
		return results[0].Err
	}))
}

// keys returns a sink's settings for one of the broker's listeners, as YAML on one line.
func (p topic) keys(listener, more string) string {
	return fmt.Sprintf("brokers: [%q], topic: %s, %s", listener, p.name, more)
}

func (p topic) open(listener, more string) sinks.Sink {
	sink := sinktest.Open(p.t, kafka.Configure, "{"+p.keys(listener, more)+"}")
	p.t.Cleanup(func() { _ = sink.Close() })
	return sink
}

// record is what kcat prints.
type record struct {
	Key, Payload string
	Headers      []string
	Millis       int64 `json:"ts"`
}

func (p topic) kcat(flags ...string) [][]byte {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), harness.MaxWait)
	defer cancel()
	command := exec.CommandContext(ctx, "kcat", "-C", "-b", p.Plain, "-t", p.name, "-e", "-q", "-X", "fetch.wait.max.ms=10")
	var complaints harness.Buffer
	command.Args, command.Stderr = append(command.Args, flags...), &complaints
	output, err := command.Output()
	require.NoError(p.t, err, "%s", &complaints)
	return harness.Lines(p.t, output)
}

func (p topic) records() (records []record) {
	for _, line := range p.kcat("-J") {
		var r record
		require.NoError(p.t, json.Unmarshal(line, &r))
		records = append(records, r)
	}
	return records
}

// ids returns the key of each record.
func (p topic) ids() (ids []string) {
	for _, line := range p.kcat("-f", `%k\n`) {
		ids = append(ids, strings.TrimSpace(string(line)))
	}
	return ids
}
