package main

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive"
	"auditshipper/internal/archive/verify"
)

const busyTenants = 200

// entriesPerRound counts the manifest entries of one round of polls, each of which finds a record.
func entriesPerRound(b *bench) {
	// Tenants are polled a second apart, as on the default schedule. A round then fills this
	// interval, which gives the most batches.
	const interval = busyTenants * time.Second
	api := must(simulator.Start(simulator.Options{AnyClientID: true}))
	defer api.Close()
	addRecord := func() {
		api.Add(simulator.Generate(uint64(time.Now().Unix()), 1, time.Now().Add(-time.Second), time.Now())...)
	}
	addRecord()
	ours, theirs := b.startBusyDaemon(b.program, api, interval), b.startBusyDaemon(b.baseline(), api, interval)
	defer ours.kill()
	defer theirs.kill()

	// The first polls come all at once, and are not counted.
	time.Sleep(interval / 2)
	ourStart, theirStart := ours.entries(1), theirs.entries(1)
	addRecord()
	time.Sleep(interval/2 + interval + 3*time.Second)
	ours.stop()
	theirs.stop()
	b.atMost("200 busy tenants, one archive: manifest entries in a round", float64(ours.entries(2)-ourStart), "", 12)
	b.show("  "+baselineCommit, float64(theirs.entries(2)-theirStart), "")
}

type busyDaemon struct {
	*exec.Cmd
	wait func(code int) usage
}

func (b *bench) startBusyDaemon(program string, api *simulator.Server, interval time.Duration) busyDaemon {
	text := fmt.Sprintf("schedule: \"@every %s\"\nlisten: 127.0.0.1:0\nlog: {level: warn}\nsinks: [%s]\ntenants:\n", interval, archiveSink)
	for n := range busyTenants {
		text += fmt.Sprintf("  - {name: t%d, api_url: %q, token_url: %q, client_id: c%[1]d, client_secret: %[4]q, start: 1d}\n", n, api.URL(), api.TokenURL(), simulator.DefaultClientSecret)
	}
	command := exec.Command(program, "run")
	command.Dir = must(os.MkdirTemp(b.dir, "daemon"))
	check(os.WriteFile(filepath.Join(command.Dir, "config.yaml"), []byte(text), 0o600))
	return busyDaemon{command, start(command)}
}

// entries counts the manifest's lines, and requires that the archive has so many events of each tenant.
func (d busyDaemon) entries(eventsEach int) int {
	dir := filepath.Join(d.Dir, "vault")
	var report verify.Report
	check(json.Unmarshal(measure(exec.Command(d.Path, "verify", dir, "--json"), 0).stdout, &report))
	expect("events in the archive", int(report.Events), eventsEach*busyTenants)
	return countLines(filepath.Join(dir, archive.ManifestName))
}

func (d busyDaemon) stop() {
	check(d.Process.Signal(syscall.SIGTERM))
	d.wait(0)
}

func (d busyDaemon) kill() { _ = d.Process.Kill() } // It has usually ended.
