package syslog

import (
	"bufio"
	"crypto/tls"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/ports"
)

var rfc5424 = regexp.MustCompile(`^<\d{1,3}>1 (?:-|\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d{1,6})?Z) [!-~]{1,255} auditshipper - ([0-9a-f]{32}) - `)

// standIn is a receiver that fails on command. test/syslog has the real ones.
type standIn struct {
	t                     testing.TB
	scheme, address, keys string
	tls                   *tls.Config

	mu       sync.Mutex
	listener io.Closer
	conns    []net.Conn
	ids      []string
	// gate, where set, keeps what arrives from being stored until it closes.
	gate chan struct{}
	// maxBytes, where set, is the size above which it hangs up on a message.
	maxBytes int
}

func newStandIn(t testing.TB, scheme string) *standIn {
	s := &standIn{t: t, scheme: scheme, address: ports.Address(ports.For(t))}
	if scheme == "tls" || scheme == "relps" {
		donor := httptest.NewTLSServer(nil)
		donor.Close()
		s.tls = &tls.Config{Certificates: donor.TLS.Certificates}
		ca := filepath.Join(t.TempDir(), "ca.pem")
		require.NoError(t, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw}), 0o600))
		s.keys = fmt.Sprintf("tls: {ca_file: %q}\n", ca)
	}
	s.start()
	t.Cleanup(s.stop)
	s.keys += "address: " + scheme + "://" + s.address + "\n"
	return s
}

func (s *standIn) open() sinks.Sink {
	sink := sinktest.Open(s.t, Configure, s.keys)
	s.t.Cleanup(func() { _ = sink.Close() })
	return sink
}

func (s *standIn) start() {
	if s.scheme == "udp" {
		conn, err := net.ListenPacket("udp", s.address)
		require.NoError(s.t, err)
		s.listener = conn
		go s.serveDatagrams(conn)
		return
	}
	listener, err := net.Listen("tcp", s.address)
	require.NoError(s.t, err)
	s.listener = listener
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			if s.tls != nil {
				conn = tls.Server(conn, s.tls)
			}
			s.mu.Lock()
			s.conns = append(s.conns, conn)
			s.mu.Unlock()
			go s.serve(conn)
		}
	}()
}

func (s *standIn) stop() {
	_ = s.listener.Close()
	s.hangUp()
}

func (s *standIn) hangUp() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		_ = conn.Close()
	}
	s.conns = nil
}

func (s *standIn) stall() (release func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	gate := make(chan struct{})
	s.gate = gate
	return func() { close(gate) }
}

func (s *standIn) serveDatagrams(conn net.PacketConn) {
	buffer := make([]byte, 1<<16)
	for n, _, err := conn.ReadFrom(buffer); err == nil; n, _, err = conn.ReadFrom(buffer) {
		s.store(nil, buffer[:n])
	}
}

func (s *standIn) serve(conn net.Conn) {
	defer conn.Close()
	in := bufio.NewReader(conn)
	for !strings.HasPrefix(s.scheme, "relp") {
		message, err := readCounted(in)
		if err != nil || !s.store(conn, message) {
			return
		}
	}
	for {
		var number int
		var command string
		if _, err := fmt.Fscan(in, &number, &command); err != nil {
			return
		}
		data, err := readCounted(in)
		if err != nil || command == "syslog" && !s.store(conn, data) {
			return
		}
		const answer = "200 OK\ncommands=syslog"
		fmt.Fprintf(conn, "%d rsp %d %s\n", number, len(answer), answer)
	}
}

func readCounted(in *bufio.Reader) ([]byte, error) {
	var length int
	if _, err := fmt.Fscan(in, &length); err != nil {
		return nil, err
	}
	data := make([]byte, length+1)
	_, err := io.ReadFull(in, data)
	return data[1:], err
}

// store drops a message whose connection was hung up meanwhile.
func (s *standIn) store(from net.Conn, message []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if gate := s.gate; gate != nil {
		s.mu.Unlock()
		<-gate
		s.mu.Lock()
	}
	if from != nil && !slices.Contains(s.conns, from) || s.maxBytes > 0 && len(message) > s.maxBytes {
		return false
	}
	id := "malformed"
	if match := rfc5424.FindSubmatch(message); match != nil {
		id = string(match[1])
	}
	s.ids = append(s.ids, id)
	return true
}

func (s *standIn) received() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.ids)
}

// await waits for the event with the given number.
func (s *standIn) await(event int) {
	s.t.Helper()
	id := sinktest.Events(event, 1)[0].ID.String()
	require.Eventually(s.t, func() bool { return slices.Contains(s.received(), id) }, 30*time.Second, 5*time.Millisecond)
}
