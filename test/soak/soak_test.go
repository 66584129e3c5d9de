//go:build linux

// Package soak_test runs the daemon through many polls, and watches what it holds.
package soak_test

import (
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

var (
	polls   = flag.Int("polls", 160, "how many polls the daemon makes, of all tenants together")
	tenants = flag.Int("tenants", 10, "how many tenants share them, each with one poll a second")
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

// gauge is something that must level off. It may grow by its slack, and a tenth.
type gauge struct {
	metric string
	slack  float64
}

// A leak is there at every scrape, and work in hand only at some, so a stretch counts by its least.
var gauges = []gauge{{"go_goroutines", 20}, {"process_open_fds", 10}, {"go_memstats_next_gc_bytes", 8 << 20}, {"process_resident_memory_bytes", 32 << 20}}

// TestDaemonLevelsOff compares the second quarter of a run with the last. Only the
// first and the third have reloads, since each begins much anew and would hide a leak.
func TestDaemonLevelsOff(t *testing.T) {
	harness.Slow(t)
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule, rig.Config.Listen, rig.Config.Log.Level = "@every 1s", "127.0.0.1:0", "info"
	rig.Tenant().Sweep.Schedule, rig.Tenant().Lookback = "@every 3s", "5s"
	for i := 1; i < *tenants; i++ {
		rig.AddTenant(fmt.Sprint("tenant-", i))
	}
	rig.AddSink("{name: vault, type: archive, path: vault}")
	rig.Env = []string{"GOGC="} // Memory is measured, so the program chooses, as it does for a user.
	rig.Populate(1, 40)
	s := &soak{t: t, rig: rig, daemon: rig.StartDaemon()}
	s.address = regexp.MustCompile(`"listen":"(.+?)"`).FindStringSubmatch(s.daemon.Stderr())[1]
	s.warmUp()

	var quarters [4][]float64
	for i := range quarters {
		quarters[i] = s.runUntil((i+1)**polls/len(quarters), i%2 == 0)
		t.Logf("quarter %d: goroutines %.0f, open files %.0f, heap goal %.1f MB, resident %.1f MB",
			i+1, quarters[i][0], quarters[i][1], quarters[i][2]/1e6, quarters[i][3]/1e6)
	}

	for i, g := range gauges {
		assert.LessOrEqual(t, quarters[3][i], 1.1*quarters[1][i]+g.slack, g.metric)
	}
	s.daemon.Stop(syscall.SIGTERM).RequireExit(0)
	rig.Once("--sweep")
	events := len(rig.API.Records()) * *tenants
	assert.Len(t, rig.Events(), events)
	assert.Len(t, harness.ArchivedEvents(t, rig.Path("vault")), events)
	assert.Positive(t, s.sweeps)
	assert.Positive(t, s.reloads)
	t.Logf("%d polls, %d sweeps, %d reloads, %d events", s.polls, s.sweeps, s.reloads, events)
}

type soak struct {
	t                      *testing.T
	rig                    *harness.Rig
	daemon                 *harness.Process
	address                string
	requests               int
	polls, sweeps, reloads int
}

// warmUp waits for the archive's first write, which allocates its compressors for good.
func (s *soak) warmUp() {
	const archived = `auditshipper_records_delivered_total{sink="vault"}`
	s.daemon.Await("the archive has its first events", func() bool { return s.valueIn(s.scrape(), archived) > 0 })
	s.requests = s.rig.API.RequestCount(simulator.AuditAPI)
}

// runUntil returns the least that each gauge showed.
func (s *soak) runUntil(polls int, reloading bool) []float64 {
	least := slices.Repeat([]float64{1 << 62}, len(gauges))
	for round := 0; s.polls < polls; round++ {
		s.rig.API.Add(harness.RecordAt(time.Now(), fmt.Sprint("after poll ", s.polls)))
		// A third of a round apart, so that some scrapes find the daemon at rest.
		for range 3 {
			goal := s.polls + max(*tenants/3, 1)
			s.daemon.Await("it has polled on", func() bool { return s.countRequests() >= goal })
			page := s.scrape()
			for i, g := range gauges {
				least[i] = min(least[i], s.valueIn(page, g.metric))
			}
		}
		if reloading && round%2 == 0 {
			s.rig.Run("reload").RequireExit(0)
			s.reloads++
		}
	}
	return least
}

func (s *soak) countRequests() (polls int) {
	if s.rig.API.RequestCount(simulator.AuditAPI) == s.requests {
		return s.polls
	}
	for _, r := range s.rig.API.Requests(simulator.AuditAPI)[s.requests:] {
		s.requests++
		switch {
		case r.Page > 1:
		case r.Span() > 5*time.Second && r.Span() < 10*time.Minute:
			s.polls++
		case r.Covers(s.rig.Ago(3 * harness.Day)):
			s.sweeps++
		}
	}
	return s.polls
}

func (s *soak) scrape() (page []byte) {
	reply, err := http.Get("http://" + s.address + "/metrics")
	require.NoError(s.t, err)
	defer reply.Body.Close()
	page, err = io.ReadAll(reply.Body)
	require.NoError(s.t, err)
	return page
}

func (s *soak) valueIn(page []byte, series string) float64 {
	line := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` (.+)$`).FindSubmatch(page)
	require.NotNil(s.t, line, series)
	value, err := strconv.ParseFloat(string(line[1]), 64)
	require.NoError(s.t, err)
	return value
}
