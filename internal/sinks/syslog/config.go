// Package syslog is the sink that sends a message for each event over UDP, TCP,
// TLS or RELP. docs/sinks/syslog.md says what each of them can promise.
package syslog

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net"
	"os"
	"slices"
	"strconv"
	"strings"

	"auditshipper/internal/audit/format"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/transport"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/syslog/relp"
)

const (
	unlimited        = math.MaxInt
	maxDatagramBytes = 65507
	maxHostnameBytes = 255
	defaultRate      = 2000
)

// facilities are in the order of their numbers.
var facilities = []string{
	"kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news",
	"uucp", "cron", "authpriv", "ftp", "ntp", "audit", "alert", "clock",
	"local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7",
}

// Configure reads the keys that docs/sinks/syslog.md lists.
func Configure(block *setting.Block) sinks.Target {
	to := readReceiver(block)
	frame := readFraming(block, to.scheme)
	messages := readLayout(block, to.scheme)
	rate := block.Int("messages_per_second", defaultRate, 1, 1_000_000)
	if block.Has("messages_per_second") && to.scheme != "udp" && to.scheme != "" {
		block.Fail("messages_per_second", "is for udp:// only, since over %s:// the receiver sets the pace; remove it", to.scheme)
	}
	return sinks.Target{Format: messages.format, Open: func(env sinks.Env) (sinks.Sink, error) {
		s := &sink{layout: messages, to: to, shortened: env.Shortened}
		switch to.scheme {
		case "udp":
			s.sender = &datagrams{to: to, rate: rate}
		case "relp", "relps":
			s.sender = &sessions{to: to}
		default:
			s.sender = newStream(to, frame, env.Log)
		}
		return s, nil
	}}
}

// readReceiver leaves the scheme empty where the address is wrong.
func readReceiver(block *setting.Block) receiver {
	certificates := transport.ReadTLS(block)
	to, err := parseAddress(block.Required("address", "the receiver, such as tls://logs.example.com:6514"))
	switch {
	case err != nil:
		block.Fail("address", "%v", err)
	case to.scheme == "tls" || to.scheme == "relps":
		to.tls = &certificates
	case certificates.IsSet():
		secure := "tls"
		if to.scheme == "relp" {
			secure = "relps"
		}
		block.Fail("tls", "%s:// is not encrypted; start the address with %s://, or remove this block", to.scheme, secure)
	}
	return to
}

func parseAddress(text string) (receiver, error) {
	address, err := setting.ParseURL(text, "udp", "tcp", "tls", "relp", "relps")
	if err != nil {
		return receiver{}, err
	}
	if address.User != nil || strings.Trim(address.Path, "/") != "" || address.RawQuery != "" || address.Fragment != "" {
		return receiver{}, errors.New("syslog has no user, path or query; give only a host and port, such as tls://logs.example.com:6514")
	}
	port := cmp.Or(address.Port(), map[string]string{"udp": "514", "tcp": "514", "tls": "6514"}[address.Scheme])
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 {
		return receiver{}, fmt.Errorf("needs the receiver's port, from 1 to 65535, as in %s://logs.example.com:2514", address.Scheme)
	}
	return receiver{scheme: address.Scheme, hostPort: net.JoinHostPort(address.Hostname(), port)}, nil
}

func readFraming(block *setting.Block, scheme string) framing {
	if block.Choice("framing", "octet-counting", "octet-counting", "newline") != "newline" {
		return countOctets
	}
	switch scheme {
	case "udp", "relp", "relps":
		block.Fail("framing", "%s:// marks the end of each message itself; remove this key", scheme)
	}
	return endLine
}

func readLayout(block *setting.Block, scheme string) layout {
	name := block.Choice("format", format.Default, format.Names()...)
	l := layout{
		format:   format.Named(name),
		old:      block.Choice("protocol", "rfc5424", "rfc5424", "rfc3164") == "rfc3164",
		facility: setting.Parsed(block, "facility", "audit", parseFacility),
		hostname: setting.Parsed(block, "hostname", ownHostname(), parseHostname),

		inMilliseconds: name == "leef",
	}
	if l.old && name == "raw" {
		block.Fail("format", "neither raw nor an rfc3164 header has room for the event's id; use json, which holds the same record")
	}
	limit := int64(unlimited)
	switch scheme {
	case "udp":
		limit = maxDatagramBytes
	case "relp", "relps":
		limit = relp.MaxData
	}
	size := block.Size("max_message_size", limit)
	if least := l.maxHeaderBytes() + format.MinFit; size < int64(least) {
		block.Fail("max_message_size", "leaves no room for an event behind the header; set %d or more", least)
	} else if size > limit {
		block.Fail("max_message_size", "%s:// carries at most %d bytes in a message; set no more, or use tcp:// or tls://", scheme, limit)
	}
	l.limit = int(size)
	return l
}

func parseFacility(text string) (int, error) {
	if number, err := strconv.Atoi(text); err == nil && number >= 0 && number < len(facilities) {
		return number, nil
	}
	if number := slices.Index(facilities, strings.ToLower(text)); number >= 0 {
		return number, nil
	}
	return 0, fmt.Errorf("%q is no facility; use 0 to 23, or one of %s", text, strings.Join(facilities, ", "))
}

func parseHostname(text string) (string, error) {
	if text == "" || len(text) > maxHostnameBytes || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", fmt.Errorf("%q does not fit a syslog header; use 1 to %d ASCII characters without spaces, such as shipper.example.com", text, maxHostnameBytes)
	}
	return text, nil
}

func ownHostname() string {
	name, _ := os.Hostname() // Without one, the header says that it is unknown.
	if _, err := parseHostname(name); err != nil {
		return absent
	}
	return name
}
