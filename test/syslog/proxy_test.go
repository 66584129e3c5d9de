package syslog_test

import (
	"fmt"
	"net"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
	"auditshipper/test/ports"
)

// Without health checks, HAProxy accepts, reads, tries its backend for some seconds and closes.
const haproxyConfig = `
defaults
  mode tcp
  timeout connect 5s
  timeout client 1m
  timeout server 1m
listen syslog
  log stdout format raw local0
  log-format "ended %%ts after %%U bytes"
  bind 127.0.0.1:%s
  server backend 127.0.0.1:%s
`

// haproxy starts one before the server's TCP input.
func haproxy(t *testing.T, s *server) (port string, process *harness.Process) {
	program, err := exec.LookPath("/usr/sbin/haproxy")
	if err != nil {
		harness.Lacking(t, "haproxy; run .ci/install-packages")
	}
	port = strconv.Itoa(ports.For(t))
	s.write("haproxy.cfg", fmt.Appendf(nil, haproxyConfig, port, s.ports[documentedPorts["tcp"]]))
	process = harness.Launch(t, exec.Command(program, "-db", "-f", s.path("haproxy.cfg")))
	process.Await("haproxy listens", func() bool {
		conn, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && conn.Close() == nil
	})
	return port, process
}

func TestNothingIsLostInAProxyWhoseBackendStartsLate(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	for _, command := range []string{"run", "once"} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			s := quickRsyslog(t)
			s.process.Kill()
			port, proxy := haproxy(t, s)
			rig := harness.New(t, simulator.Behaviour{})
			rig.AddSink(`{name: relay, type: syslog, address: "tcp://127.0.0.1:%s"}`, port)
			rig.Populate(1, 10)

			shipper := rig.Start(command)
			proxy.Await("haproxy has dropped some messages", func() bool {
				return strings.Count(proxy.Stdout(), "ended SC") > strings.Count(proxy.Stdout(), "ended SC after 0 ")
			})
			s.start()
			s.process.Await("the server has every record", func() bool { return len(s.events()) == 10 })
			if command == "run" {
				shipper.Signal(syscall.SIGTERM)
			}
			assert.NotContains(t, shipper.Wait().RequireExit(0).Stderr, "went away")
			harness.RequireSame(t, rig.API.Records(), s.events())
		})
	}
}
