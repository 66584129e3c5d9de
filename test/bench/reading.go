package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive"
	"auditshipper/internal/archive/export"
	"auditshipper/internal/audit"
)

// race holds the medians of two commands that took turns, so that both met the same machine.
type race struct{ ours, theirs, ratio, cpuRatio, megabytes float64 }

func runRace(times int, ours, theirs func() usage) race {
	var our, their, ratios, cpuRatios, megabytes []float64
	for range times {
		b, a := theirs(), ours()
		our, their, megabytes = append(our, a.seconds), append(their, b.seconds), append(megabytes, a.megabytes)
		ratios, cpuRatios = append(ratios, a.seconds/b.seconds), append(cpuRatios, a.cpuSeconds/b.cpuSeconds)
	}
	return race{middle(our), middle(their), middle(ratios), middle(cpuRatios), middle(megabytes)}
}

func againstGrep(b *bench) {
	dir := b.writeArchive("vault", 100, million/100, time.Hour)
	var fields audit.Fields
	fields.Read(simulator.Generate(1, 1, archiveStart, archiveStart.Add(day))[0].JSON)
	user := string(fields.Text(audit.ActionUser))
	pipe := func(rest string) usage {
		return measure(exec.Command("bash", "-o", "pipefail", "-c", `export LC_ALL=C; zstd -dc "$1"/*/*/*/*.zst | `+rest, "bash", dir, user), 0)
	}
	search := func(args ...string) usage {
		return measure(exec.Command(b.program, append([]string{"search", dir, "--output", "jsonl"}, args...)...), 0)
	}

	matches := 0
	r := runRace(9, func() usage {
		u := search("--user", user)
		expect("matches", bytes.Count(u.stdout, []byte("\n")), matches)
		return u
	}, func() usage {
		u := pipe(`grep -F -- "$2"`)
		matches = bytes.Count(u.stdout, fmt.Appendf(nil, `"actionUser":%q`, user))
		return u
	})
	b.show(fmt.Sprintf("search --user in 1,000,000 records, %d matches", matches), r.ours, "s")
	b.show("  memory", r.megabytes, "MB")
	b.show("  zstd -dc | grep -F", r.theirs, "s")
	b.atMost("  time against that", r.ratio, "times", 1.25)
	b.show("  CPU time against that", r.cpuRatio, "times")

	r = runRace(3, func() usage {
		u := search("--count-by", "actionUser")
		expect("rows with the user's count", bytes.Count(u.stdout, fmt.Appendf(nil, `{"actionUser":%q,"count":%d,`, user, matches)), 1)
		return u
	}, func() usage {
		u := pipe(`grep -o '"actionUser":"[^"]*"' | sort | uniq -c`)
		expect("rows with the user's count", bytes.Count(u.stdout, fmt.Appendf(nil, ` %d "actionUser":%q`, matches, user)), 1)
		return u
	})
	b.show("search --count-by actionUser over all of them", r.ours, "s")
	b.show("  memory", r.megabytes, "MB")
	b.show("  zstd -dc | grep -o | sort | uniq -c", r.theirs, "s")
	b.show("  time against that", r.ratio, "times")
	b.show("  CPU time against that", r.cpuRatio, "times")
}

func oneSealedDay(b *bench) {
	decade := b.writePolls("decade", polls{tenants: 1, days: 3650, perDay: pollsPerDay})
	manifest := filepath.Join(decade, archive.ManifestName)
	hashManifest := func() usage { return measure(exec.Command("sha256sum", manifest), 0) }
	b.show("the manifest of 3,650 days of five-minute polls", float64(must(os.Stat(manifest)).Size())/million, "MB")
	for _, c := range []struct {
		command string
		args    []string
		events  func(workDir string, stdout []byte) int
	}{
		{"search", []string{"--output", "jsonl"}, func(_ string, stdout []byte) int { return bytes.Count(stdout, []byte("\n")) }},
		{"replay", []string{"--sink", "local", "--config", "config.yaml"}, func(workDir string, _ []byte) int {
			return countLines(filepath.Join(workDir, "audit.jsonl"))
		}},
		{"export", []string{"out", "--tenant", "contoso", "--json"}, func(_ string, stdout []byte) int {
			var done export.Summary
			check(json.Unmarshal(stdout, &done))
			return int(done.Events)
		}},
	} {
		r := runRace(5, func() usage {
			command := exec.Command(b.program, append([]string{c.command, decade, "--from", "2020-01-15", "--to", "2020-01-16"}, c.args...)...)
			command.Dir = must(os.MkdirTemp(b.dir, c.command))
			check(os.WriteFile(filepath.Join(command.Dir, "config.yaml"), fmt.Appendf(nil, replayConfig, decade), 0o600))
			u := measure(command, 0)
			expect("events", c.events(command.Dir, u.stdout), pollsPerDay)
			return u
		}, hashManifest)
		b.show(c.command+" of one sealed day", r.ours, "s")
		b.show("  memory", r.megabytes, "MB")
		b.atMost("  time against sha256sum of the manifest", r.ratio, "times", 1)
	}
}

// replayConfig has the archive among its sinks, as its owner's would. A replay calls no API.
const replayConfig = `log: {level: warn}
sinks: [` + fileSink + `, {name: vault, type: archive, path: %q}]
tenants: [{name: contoso, api_url: "http://127.0.0.1:1", token_url: "http://127.0.0.1:1/token", client_id: a, client_secret: b}]
`
