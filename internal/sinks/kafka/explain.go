package kafka

import (
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"auditshipper/internal/platform/transport"
)

// explain describes a failure of the whole sink, with its fix where one is known.
func (s settings) explain(err error) error {
	text := transport.Describe(err, s.login.password)
	if fix := s.fix(err); fix != "" {
		text = strings.TrimRight(text, ".?") + "; " + fix
	}
	return fmt.Errorf("topic %s at %s: %s", s.topic, strings.Join(s.brokers, ","), text)
}

func (s settings) fix(err error) string {
	if refusal, ok := errors.AsType[*kerr.Error](err); ok {
		return fixForRefusal(refusal)
	}
	network, _ := errors.AsType[*net.OpError](err)
	_, hungUp := errors.AsType[*kgo.ErrFirstReadEOF](err)
	switch {
	case transport.IsRefusedHandshake(err):
		return ""
	case network != nil && network.Op == "dial":
		return "check that the broker runs, and the addresses in brokers and in its advertised.listeners"
	case s.tls == nil && strings.Contains(err.Error(), "tls alert"): // The client has no type for it.
		return "set use_tls: true"
	case hungUp, errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return fmt.Sprintf("if the broker keeps hanging up, check that use_tls (now %t), tls and sasl match its listener", s.tls != nil)
	}
	return ""
}

func fixForRefusal(refusal *kerr.Error) string {
	switch refusal {
	case kerr.UnknownTopicOrPartition, kerr.UnknownTopicID:
		return "create the topic, or correct its name in topic"
	case kerr.TopicAuthorizationFailed:
		return "give this user an ACL that allows Write on the topic"
	case kerr.ClusterAuthorizationFailed:
		return "give this user an ACL that allows Write on the topic, and before Kafka 2.8 IdempotentWrite on the cluster"
	case kerr.SaslAuthenticationFailed:
		return "check sasl.username, sasl.password and sasl.mechanism"
	case kerr.UnsupportedSaslMechanism:
		return "set sasl.mechanism to one that the listener offers"
	case kerr.IllegalSaslState:
		return "this listener has no SASL; remove sasl, or use the port of one that has"
	case kerr.LeaderNotAvailable:
		return "bring the topic's brokers back, until each partition has a leader"
	case kerr.UnsupportedCompressionType, kerr.UnsupportedForMessageFormat:
		return "try compression: none"
	case kerr.InvalidTimestamp:
		return "set the clocks of this machine and of the broker right"
	}
	return ""
}
