package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"auditshipper/internal/service"
)

func archiveAgainstFile(b *bench) {
	api := b.servePages(million, 90, 1000, 0)
	defer api.Close()
	var memory float64
	backfill := func(sink string) usage {
		i := b.install(api, setup{}, sink)
		defer i.remove()
		u := i.backfill(0)
		expect("events delivered", u.summary().Sinks[0].Delivered, million)
		return u
	}
	var seconds, ratios, cpuRatios []float64
	for range 5 {
		file, archive := backfill(fileSink), backfill(archiveSink)
		seconds, memory = append(seconds, archive.seconds), max(memory, archive.megabytes)
		ratios, cpuRatios = append(ratios, archive.seconds/file.seconds), append(cpuRatios, archive.cpuSeconds/file.cpuSeconds)
	}
	b.show("1,000,000 records into the archive", middle(seconds), "s")
	b.atMost("  time against a file", middle(ratios), "times", 1.4)
	b.show("  CPU time against a file", middle(cpuRatios), "times")
	b.atMost("  memory", memory, "MB", 128)
}

func reconcileTenants(b *bench) {
	const records = 1000
	api := b.servePages(records, 30, 100, 0)
	defer api.Close()
	prepare := func(tenants int) func() float64 {
		i := b.install(api, setup{tenants: tenants}, archiveSink)
		expect("new records", i.run(0, "once").summary().New(), tenants*records)
		return func() float64 {
			u, compared := i.run(0, "reconcile", "--from", api.from.Format(time.DateOnly)), 0
			var result service.Reconciliation
			check(json.Unmarshal(u.stdout, &result))
			for _, tenant := range result.Tenants {
				compared += tenant.API * len(tenant.Archives)
			}
			expect("records compared with the archive", compared, tenants*records)
			return u.cpuSeconds
		}
	}
	few, many := prepare(40), prepare(400)
	var seconds, ratios []float64
	for range 3 {
		before, cpu, after := few(), many(), few()
		seconds, ratios = append(seconds, cpu), append(ratios, 2*cpu/(before+after))
	}
	b.show("400 tenants in one archive, 1,000 records each: CPU time", middle(seconds), "s")
	b.atMost("  against 40 tenants", middle(ratios), "times", 12)
}

func ownArchives(b *bench) {
	const interval = 10 * time.Second
	many := b.startProvider(1000, interval)
	defer many.close()
	b.show("1,000 tenants with an archive each: first poll", many.awaitFirstPoll(), "s")
	few := b.startProvider(10, time.Second)
	defer few.close()
	few.awaitFirstPoll()
	time.Sleep(interval) // Polls that fell due meanwhile come at once, and later ones in turn.

	// Both run at once, and so meet the same machine.
	fewCost, manyCost := few.meter(), many.meter()
	time.Sleep(2 * interval)
	perPoll, perPollOfFew := manyCost(), fewCost()
	b.atMost("  memory, from the start", many.stop().megabytes, "MB", 256)
	b.show("  CPU time of one tenant's idle poll", 1000*perPoll, "ms")
	b.atMost("  against one of 10 tenants", perPoll/perPollOfFew, "times", 2)
	few.stop()
}

// provider is a daemon whose tenants have an archive each.
type provider struct {
	*install
	tenants int
	command *exec.Cmd
	started time.Time
	wait    func(code int) usage
}

func (b *bench) startProvider(tenants int, interval time.Duration) *provider {
	const sink = "{name: vault, type: archive, path: 'vault/{tenant}'}"
	s := setup{tenants: tenants, general: fmt.Sprintf("schedule: \"@every %s\"\nlisten: 127.0.0.1:0", interval)}
	p := &provider{install: b.install(b.servePages(1000, 30, 100, 50*time.Millisecond), s, sink), tenants: tenants, started: time.Now()}
	p.command = exec.Command(b.program, "run")
	p.command.Dir = p.dir
	p.wait = start(p.command)
	return p
}

// awaitFirstPoll returns the seconds until every archive had all of its tenant's records.
func (p *provider) awaitFirstPoll() float64 {
	for done := 0; done < p.tenants; {
		time.Sleep(2 * time.Second)
		var status service.Status
		check(json.Unmarshal(p.run(0, "status").stdout, &status))
		done = 0
		for n, tenant := range status.Tenants {
			if tenant.LastError != "" || status.Sinks[n].LastError != "" || !status.Running {
				panic(fmt.Sprintf("the daemon has stopped or fails: %+v %+v", tenant, status.Sinks[n]))
			}
			if !tenant.LastSuccess.IsZero() && status.Sinks[n].Backlog == 0 {
				done++
			}
		}
	}
	seconds := time.Since(p.started).Seconds()
	var report struct{ Events int }
	check(json.Unmarshal(p.run(0, "verify", "vault").stdout, &report))
	expect("events in the archives", report.Events, p.tenants*p.api.records())
	return seconds
}

// meter returns a function that gives the daemon's CPU seconds for each poll since.
func (p *provider) meter() func() float64 {
	cpu, requests := p.cpuSeconds(), p.api.requests.Load()
	return func() float64 { return (p.cpuSeconds() - cpu) / float64(p.api.requests.Load()-requests) }
}

// cpuSeconds adds up the threads' times, which are finer than the process's ticks.
func (p *provider) cpuSeconds() (seconds float64) {
	for _, path := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.command.Process.Pid))) {
		seconds += must(strconv.ParseFloat(strings.Fields(string(must(os.ReadFile(path))))[0], 64)) / 1e9
	}
	return seconds
}

func (p *provider) stop() usage {
	check(p.command.Process.Signal(syscall.SIGTERM))
	return p.wait(0)
}

// close leaves no daemon behind a trial that has failed.
func (p *provider) close() {
	_ = p.command.Process.Kill() // It has usually ended.
	p.api.Close()
}
