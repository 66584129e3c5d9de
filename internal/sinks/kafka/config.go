// Package kafka is the sink that produces a record for each event to a topic of
// Kafka or Azure Event Hubs. See docs/sinks/kafka.md.
package kafka

import (
	"net"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"auditshipper/internal/audit/format"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/transport"
	"auditshipper/internal/sinks"
)

const (
	// defaultMessageSize is below the default limits of Kafka and of Event Hubs.
	defaultMessageSize = 1_000_000
	messageSizeFloor   = 1 << 10
	// messageSizeCeiling is below the largest request that a broker reads by default.
	messageSizeCeiling = 64 << 20
)

var (
	topicName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,249}$`)
	hostName  = regexp.MustCompile(`^[\pL\pN._:%-]+$`)

	codecs = map[string]kgo.CompressionCodec{
		"none": kgo.NoCompression(), "gzip": kgo.GzipCompression(), "snappy": kgo.SnappyCompression(),
		"lz4": kgo.Lz4Compression(), "zstd": kgo.ZstdCompression(),
	}
)

type settings struct {
	brokers        []string
	topic          string
	clientID       string
	format         format.Format
	compression    kgo.CompressionCodec
	maxMessageSize int32
	timeout        time.Duration
	login          login
	// tls is nil for plain TCP.
	tls *transport.TLS
}

// login is empty without SASL.
type login struct {
	mechanism, username string
	password            secret.Text
}

// Configure reads the keys that docs/sinks/kafka.md lists.
func Configure(block *setting.Block) sinks.Target {
	s := settings{
		brokers:        readBrokers(block),
		topic:          readTopic(block),
		clientID:       block.String("client_id", "auditshipper"),
		format:         format.Named(block.Choice("format", format.Default, format.Names()...)),
		compression:    codecs[block.Choice("compression", "snappy", "none", "gzip", "snappy", "lz4", "zstd")],
		maxMessageSize: readMessageSize(block),
		timeout:        setting.Parsed(block, "timeout", "30s", timespec.ParsePositiveDuration),
		login:          readLogin(block),
		tls:            readTLS(block),
	}
	if len(s.clientID) > 256 {
		block.Fail("client_id", "is longer than 256 bytes; shorten it")
	}
	return sinks.Target{Format: s.format, Open: func(sinks.Env) (sinks.Sink, error) { return &sink{settings: s}, nil }}
}

func readBrokers(block *setting.Block) (brokers []string) {
	// Other Kafka clients take one text with commas, which users will paste.
	for address := range strings.SplitSeq(strings.Join(block.Strings("brokers"), ","), ",") {
		address = strings.TrimSpace(address)
		if address == "" {
			continue
		}
		brokers = append(brokers, address)
		// The messages do not quote the address, which may hold a password.
		host, port, err := net.SplitHostPort(address)
		number, portErr := strconv.ParseUint(port, 10, 16)
		switch {
		case strings.ContainsAny(address, "/@"):
			block.Fail("brokers", "entry %d has a scheme, user or path; give only host:port, and set use_tls and sasl for the rest", len(brokers))
		case err != nil || !hostName.MatchString(host) || portErr != nil || number == 0:
			block.Fail("brokers", "entry %d is not a host and a port from 1 to 65535; write it like kafka.example.com:9092", len(brokers))
		}
	}
	if len(brokers) == 0 {
		block.Fail("brokers", `missing; list one or more of the cluster's brokers, such as ["kafka.example.com:9092"]`)
	}
	return brokers
}

func readTopic(block *setting.Block) string {
	topic := block.Required("topic", "the topic's name, such as avepoint-audit")
	if !topicName.MatchString(topic) || topic == "." || topic == ".." {
		block.Fail("topic", "%q is no topic's name; use up to 249 ASCII letters, digits, '.', '_' and '-'", topic)
	}
	return topic
}

func readMessageSize(block *setting.Block) int32 {
	size := block.Size("max_message_size", defaultMessageSize)
	if size < messageSizeFloor || size > messageSizeCeiling {
		block.Fail("max_message_size", "is out of range; set the topic's max.message.bytes, from 1KiB to 64MiB")
	}
	return int32(size)
}

func readLogin(parent *setting.Block) login {
	block := parent.Block("sasl")
	if !parent.Has("sasl") {
		return login{}
	}
	l := login{
		mechanism: block.Choice("mechanism", "plain", "plain", "scram-sha-256", "scram-sha-512"),
		username:  block.Required("username", "the user's name, or $ConnectionString for Event Hubs"),
		password:  block.Secret("password"),
	}
	if l.password == "" {
		block.Fail("password", "missing; set password or password_file")
	}
	return l
}

// readTLS lets a password go unencrypted only where use_tls says so.
func readTLS(block *setting.Block) *transport.TLS {
	certificates := transport.ReadTLS(block)
	if block.Bool("use_tls", block.Has("tls") || block.Has("sasl")) {
		return &certificates
	}
	if certificates.IsSet() {
		block.Fail("use_tls", "is false, so the tls block would have no effect; remove one of them")
	}
	return nil
}
