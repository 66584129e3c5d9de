package kafka

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

const (
	// retryPause separates the client's own retries, which go on until the write's
	// timeout. Only they leave no duplicate, even after a broker's refusal: one
	// that is shutting down may have stored the record all the same.
	retryPause = 250 * time.Millisecond
	// requestOverhead is room for what a request holds beside its records.
	requestOverhead = 4 << 10
	// dialTimeout is the same as the client's own for plain TCP.
	dialTimeout = 10 * time.Second
	// The client takes no time-out for a request outside these.
	minRequestTimeout, maxRequestTimeout = time.Second, 15 * time.Minute
)

// connection is a client of the cluster. Nothing outlives its close, which is
// the only way to take back a record that is in flight.
type connection struct {
	client *kgo.Client
	close  func()
	// unreachable is why the latest attempt to reach a broker failed, or nil.
	unreachable atomic.Pointer[error]
}

// newConnection reaches no broker yet.
func newConnection(s settings) (*connection, error) {
	c := &connection{}
	requestTimeout := min(max(s.timeout, minRequestTimeout), maxRequestTimeout)
	options := []kgo.Opt{
		kgo.SeedBrokers(s.brokers...), kgo.ClientID(s.clientID), kgo.DefaultProduceTopic(s.topic),
		kgo.RequiredAcks(kgo.AllISRAcks()), // The client is idempotent unless told otherwise.
		kgo.ProducerBatchCompression(s.compression), kgo.ProducerBatchMaxBytes(s.maxMessageSize),
		// Event Hubs limits a whole request, and hangs up on a larger one.
		kgo.BrokerMaxWriteBytes(s.maxMessageSize + requestOverhead),
		kgo.RequestRetries(len(s.brokers)), kgo.MetadataMinAge(retryPause),
		kgo.RetryBackoffFn(func(int) time.Duration { return retryPause }),
		kgo.DisableClientMetrics(), // Close would wait for a dead broker to take them.
		// Left alone, the client gives up on a request after 20 s, whatever the timeout.
		kgo.ProduceRequestTimeout(requestTimeout), kgo.RequestTimeoutOverhead(requestTimeout),
		kgo.WithHooks(c),
	}
	if s.tls != nil {
		options = append(options, kgo.Dialer(s.dialTLS))
	}
	if s.login != (login{}) {
		options = append(options, kgo.SASL(s.login.asMechanism()))
	}
	client, err := kgo.NewClient(options...)
	if err != nil {
		return nil, err
	}
	c.client, c.close = client, sync.OnceFunc(client.Close)
	return c, nil
}

func (s settings) dialTLS(ctx context.Context, network, broker string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, network, broker)
	if err != nil {
		return nil, err
	}
	secure, err := s.tls.Handshake(ctx, conn, broker)
	if err != nil {
		return nil, err
	}
	return secure, nil
}

func (l login) asMechanism() sasl.Mechanism {
	user := scram.Auth{User: l.username, Pass: string(l.password)}
	switch l.mechanism {
	case "scram-sha-256":
		return user.AsSha256Mechanism()
	case "scram-sha-512":
		return user.AsSha512Mechanism()
	default:
		return plain.Auth{User: user.User, Pass: user.Pass}.AsMechanism()
	}
}

// OnBrokerConnect keeps the cause that the client leaves out when it gives up.
func (c *connection) OnBrokerConnect(_ kgo.BrokerMetadata, _ time.Duration, _ net.Conn, err error) {
	switch {
	case err == nil:
		c.unreachable.Store(nil)
	case !interrupted(err):
		c.unreachable.Store(&err)
	}
}

// interrupted reports whether err only says that the sink stopped waiting.
func interrupted(err error) bool {
	return errors.Is(err, kgo.ErrClientClosed) || errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
}

// describe fails unless the topic exists. It never creates one.
func (c *connection) describe(ctx context.Context, name string) (topic kmsg.MetadataResponseTopic, err error) {
	defer context.AfterFunc(ctx, c.close)() // A handshake heeds no request's context.
	request := kmsg.NewPtrMetadataRequest()
	request.Topics = []kmsg.MetadataRequestTopic{{Topic: &name}}
	request.IncludeTopicAuthorizedOperations = true
	response, err := request.RequestWith(ctx, c.client)
	if err != nil {
		return topic, err
	}
	if len(response.Topics) != 1 {
		return topic, kerr.UnknownTopicOrPartition
	}
	return response.Topics[0], kerr.ErrorForCode(response.Topics[0].ErrorCode)
}

// greetLeaders connects to each broker that records would go to.
func (c *connection) greetLeaders(ctx context.Context, topic kmsg.MetadataResponseTopic) error {
	defer context.AfterFunc(ctx, c.close)()
	greeted := map[int32]bool{}
	for _, partition := range topic.Partitions {
		if partition.Leader < 0 {
			return kerr.LeaderNotAvailable
		}
		if greeted[partition.Leader] {
			continue
		}
		greeted[partition.Leader] = true
		if _, err := c.client.Broker(int(partition.Leader)).Request(ctx, kmsg.NewPtrApiVersionsRequest()); err != nil {
			return fmt.Errorf("broker %d, at the address in its advertised.listeners: %w", partition.Leader, err)
		}
	}
	return nil
}

// produce returns each record's outcome, which is nil once it is acknowledged.
func (c *connection) produce(ctx context.Context, records []kgo.Record) []error {
	outcomes := make([]error, len(records))
	var pending sync.WaitGroup
	pending.Add(len(records))
	for i := range records {
		c.client.Produce(ctx, &records[i], func(_ *kgo.Record, err error) {
			outcomes[i] = err
			pending.Done()
		})
	}
	if c.client.Flush(ctx) != nil {
		c.close()
	}
	pending.Wait()
	return outcomes
}
