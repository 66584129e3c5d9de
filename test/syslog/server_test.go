// Package syslog_test ships to real receivers, set up as docs/sinks/syslog.md says.
package syslog_test

import (
	"bytes"
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
	"auditshipper/test/ports"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

// documentedPorts holds the port that the manual gives each scheme.
var documentedPorts = map[string]string{"udp": "514", "tcp": "601", "tls": "6514", "relp": "2514", "relps": "2515"}

// linesPort is where the manual has syslog-ng read lines.
const linesPort = "1514"

type server struct {
	t   testing.TB
	dir string
	// ports holds the port in use for each one in the manual.
	ports   map[string]string
	command func() *exec.Cmd
	process *harness.Process
}

// rsyslog starts one. Edits are pairs of old and new text for its config.
func rsyslog(t testing.TB, edits ...string) *server {
	program, err := exec.LookPath("/usr/sbin/rsyslogd")
	if err != nil {
		harness.Lacking(t, "rsyslog; run .ci/install-packages")
	}
	s := configure(t, "rsyslog", "", edits)
	s.command = func() *exec.Cmd { return exec.Command(program, "-n", "-f", s.path("config"), "-i", s.path("pid")) }
	s.start()
	return s
}

// quickRsyslog is for a test that restarts it while `once` waits. With the TLS input,
// a start takes a random time that reaches many seconds on a busy machine.
func quickRsyslog(t testing.TB) *server {
	return rsyslog(t, `streamDriver.name="gtls" streamDriver.mode="1" streamDriver.authMode="x509/certvalid"`, "")
}

func syslogNG(t testing.TB, edits ...string) *server {
	root := filepath.Join(cmp.Or(os.Getenv("XDG_CACHE_HOME"), os.Getenv("HOME")+"/.cache"), "auditshipper", "syslog-ng")
	modules, _ := filepath.Glob(root + "/usr/lib/syslog-ng/[0-9]*")
	if len(modules) == 0 {
		harness.Lacking(t, "syslog-ng; run .ci/install-packages")
	}
	libraries := []string{root + "/usr/lib/syslog-ng"}
	for _, pattern := range []string{"/usr/lib/*-linux-*", "/lib/*-linux-*"} {
		found, _ := filepath.Glob(root + pattern)
		libraries = append(libraries, found...)
	}
	s := configure(t, "syslog-ng", "@version: "+filepath.Base(modules[0])+"\n", edits)
	s.command = func() *exec.Cmd {
		command := exec.Command(root+"/usr/sbin/syslog-ng", "--foreground", "--stderr", "--no-caps", "--module-path", modules[0],
			"--cfgfile", s.path("config"), "--pidfile", s.path("pid"), "--persist-file", s.path("persist"), "--control", s.path("ctl"))
		command.Env = []string{"LD_LIBRARY_PATH=" + strings.Join(libraries, ":")}
		return command
	}
	s.start()
	return s
}

// configure moves the manual's config to loopback and a folder of its own.
func configure(t testing.TB, language, preamble string, edits []string) *server {
	manual, err := os.ReadFile("../../docs/sinks/syslog.md")
	require.NoError(t, err)
	_, config, found := strings.Cut(string(manual), "```"+language+"\n")
	require.True(t, found, "the manual has no config for %s", language)
	config, _, _ = strings.Cut(config, "```")

	// The path of a control socket must be shorter than t.TempDir's.
	dir, err := os.MkdirTemp("", "syslog-")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	s := &server{t: t, dir: dir, ports: map[string]string{}}
	config = strings.NewReplacer(append(edits, "0.0.0.0", "127.0.0.1", "/etc/ssl/syslog", dir, "/var/log", dir)...).Replace(config)
	config = regexp.MustCompile(`port(="|\()\d+`).ReplaceAllStringFunc(config, func(match string) string {
		key := strings.TrimRight(match, "0123456789")
		s.ports[match[len(key):]] = strconv.Itoa(ports.For(t))
		return key + s.ports[match[len(key):]]
	})
	s.write("config", []byte(preamble+config))
	s.write("avepoint-audit.log", nil)
	s.writeCertificate()
	return s
}

// writeCertificate makes one that serves as CA, server and client.
func (s *server) writeCertificate() {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(s.t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "localhost"}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(s.t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(s.t, err)
	s.write("ca.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	s.write("server.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	s.write("server.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
}

func (s *server) path(name string) string { return filepath.Join(s.dir, name) }

func (s *server) write(name string, content []byte) {
	require.NoError(s.t, os.WriteFile(s.path(name), content, 0o600))
}

func (s *server) start() {
	_ = os.Remove(s.path("pid")) // A killed server leaves it.
	s.process = harness.Launch(s.t, s.command())
	for documented, port := range s.ports {
		if documented == documentedPorts["udp"] {
			continue // It comes first in each config.
		}
		s.process.Await("port "+documented+" is open", func() bool {
			conn, err := net.Dial("tcp", "127.0.0.1:"+port)
			return err == nil && conn.Close() == nil
		})
	}
}

// keys returns a sink's keys for one of the server's inputs, for a YAML mapping.
func (s *server) keys(scheme, more string) string {
	port := s.ports[documentedPorts[scheme]]
	if lines, ok := s.ports[linesPort]; ok && strings.Contains(more, "newline") {
		port = lines
	}
	keys := fmt.Sprintf(`address: "%s://127.0.0.1:%s"`, scheme, port)
	if scheme == "tls" || scheme == "relps" {
		keys += fmt.Sprintf(", tls: {ca_file: %q, cert_file: %q, key_file: %q}", s.path("ca.pem"), s.path("server.pem"), s.path("server.key"))
	}
	return keys + ", " + more
}

// message is a line that the server wrote, in the parts that it parsed.
type message struct{ priority, time, host, app, id, text string }

func (s *server) messages() []message {
	content, err := os.ReadFile(s.path("avepoint-audit.log"))
	require.NoError(s.t, err)
	var messages []message
	for line := range strings.Lines(string(content[:bytes.LastIndexByte(content, '\n')+1])) {
		parts := append(strings.SplitN(line, " ", 6), make([]string, 5)...)
		messages = append(messages, message{parts[0], parts[1], parts[2], parts[3], parts[4], strings.TrimSpace(parts[5])})
	}
	return messages
}

func (s *server) await(count int) (messages []message) {
	s.t.Helper()
	s.process.Await(fmt.Sprint(count, " messages have arrived"), func() bool {
		messages = s.messages()
		return len(messages) >= count
	})
	return messages
}

func (s *server) endLine() {
	content, err := os.ReadFile(s.path("avepoint-audit.log"))
	require.NoError(s.t, err)
	s.write("avepoint-audit.log", append(content, '\n'))
}
