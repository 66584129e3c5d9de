package syslog_test

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// events returns the whole events that arrived, each once.
func (s *server) events() []harness.Event {
	byID := map[string]harness.Event{}
	for _, message := range s.messages() {
		var event harness.Event
		if json.Unmarshal([]byte(message.text), &event) == nil && event.ID == message.id {
			byID[event.ID] = event
		}
	}
	return slices.Collect(maps.Values(byID))
}

func TestEveryRecordArrivesThroughAnOutage(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	const before, during, after = 200, 2000, 200
	for _, c := range []struct {
		server, scheme string
		stop           syscall.Signal
	}{
		{"rsyslog", "relp", syscall.SIGTERM}, {"rsyslog", "relp", syscall.SIGKILL}, {"rsyslog", "relps", syscall.SIGKILL},
		{"rsyslog", "tcp", syscall.SIGKILL}, {"rsyslog", "tls", syscall.SIGKILL}, {"syslog-ng", "tcp", syscall.SIGKILL},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Parallel()
			s := servers[c.server](t)
			rig := harness.New(t, simulator.Behaviour{})
			rig.Config.Schedule = "@every 1s"
			rig.AddSink("{name: relay, type: syslog, %s}", s.keys(c.scheme, ""))
			rig.Populate(1, before)
			shipper := rig.Start("run")
			s.await(before)

			// Frozen, the server is sure to have frames in flight when it is stopped.
			s.process.Signal(syscall.SIGSTOP)
			rig.Feed(shipper, 2, during)
			s.process.Signal(c.stop)
			if c.stop != syscall.SIGKILL {
				s.process.Signal(syscall.SIGCONT)
			}
			s.process.Wait()
			rig.Feed(shipper, 3, after)
			require.Less(t, len(s.events()), before+during+after)

			s.start()
			shipper.Await("the server has every record", func() bool {
				return len(s.messages()) >= before+during+after && len(s.events()) >= before+during+after
			})
			shipper.Stop(syscall.SIGTERM).RequireExit(0)
			harness.RequireSame(t, rig.API.Records(), s.events())
			rig.RequireAllShipped()
		})
	}
}

func TestKillingABusyRsyslogLosesNothingOverRELP(t *testing.T) {
	harness.Slow(t)
	t.Parallel()
	s := quickRsyslog(t)
	// The last fifth waits for the kill, which therefore cannot come too late.
	killed, afterKill := context.WithCancel(t.Context())
	defer afterKill()
	var pages atomic.Int32
	rig := harness.New(t, simulator.Behaviour{PageSize: 100, Intercept: func(simulator.Request) simulator.Fault {
		if pages.Add(1) > 40 {
			<-killed.Done()
		}
		return nil
	}})
	rig.AddSink("{name: relay, type: syslog, %s}", s.keys("relp", ""))
	records := rig.Populate(4, 5000)
	shipper := rig.Start("once")
	s.await(1000)
	s.process.Kill()
	afterKill()
	require.Less(t, len(s.messages()), len(records))

	// The kill may tear a line, which the next must not be joined to.
	s.endLine()
	s.start()
	shipper.Wait().RequireExit(0)
	harness.RequireSame(t, records, s.events())
}
