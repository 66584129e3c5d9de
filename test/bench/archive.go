package main

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os/exec"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable"
)

func folderSize(dir string) (size float64) {
	check(filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil && !info.IsDir() {
			size += float64(info.Size())
		}
		return err
	}))
	return size
}

var archiveStart = time.Date(2020, time.January, 1, 0, 0, 0, 0, time.UTC)

// writeArchive appends the days' records as polls at the interval would, and seals them.
func (b *bench) writeArchive(name string, days, perDay int, interval time.Duration) string {
	dir := filepath.Join(b.dir, name)
	writer := writer.New(durable.OS{}, dir, nil, zap.NewNop())
	var settled []archive.Statement
	for d := range days {
		start := archiveStart.AddDate(0, 0, d)
		polls, counts := make([][]audit.Event, day/interval), map[audit.Fingerprint]uint32{}
		for _, made := range simulator.Generate(uint64(d+1), perDay, start, start.Add(day)) {
			record := must(audit.NewScanner("contoso", made.JSON).Record())
			counts[record.Fingerprint]++
			poll := made.At.Sub(start) / interval
			polls[poll] = append(polls[poll], record.Event("contoso", counts[record.Fingerprint], start))
		}
		for _, events := range polls {
			check(writer.Append(context.Background(), events))
		}
		settled = append(settled, archive.Statement{
			Tenant: "contoso", Day: start, API: "https://graph-us.avepointonlineservices.com",
			Compared: start.Add(8 * day), Records: perDay, Collected: perDay,
		})
	}
	sealed, _, err := writer.Seal(context.Background(), settled)
	check(err)
	expect("sealed days", sealed, days)
	return dir
}

func archiveSize(b *bench) {
	for _, c := range []struct {
		records, pageSize int
		latency           time.Duration
	}{{million, 1000, 0}, {30_000, 100, 100 * time.Millisecond}} {
		api := b.servePages(c.records, 90, c.pageSize, c.latency)
		i := b.install(api, setup{}, archiveSink)
		u := i.backfill(0)
		api.Close()
		b.show(fmt.Sprintf("backfill of %d records, %d a page, %s each", c.records, c.pageSize, c.latency), u.seconds, "s")
		b.show("  memory", u.megabytes, "MB")
		b.atMost("  for each record, manifest included", folderSize(i.path("vault"))/float64(c.records), "bytes", 60)
	}
	for _, perDay := range []int{100_000, 10_000, 1000} {
		dir := b.writeArchive(fmt.Sprint(perDay), 2, perDay, 5*time.Minute)
		b.show(fmt.Sprintf("five-minute polls, %d records a day: for each record", perDay), folderSize(dir)/float64(2*perDay), "bytes")
	}
}

func searchSpeed(b *bench) {
	dir := b.writeArchive("vault", 100, million/100, time.Hour)
	user := must(audit.NewScanner("", simulator.Generate(1, 1, archiveStart, archiveStart.Add(day))[0].JSON).Record())
	var fields audit.Fields
	fields.Read(user.JSON)
	name := string(fields.Text(audit.ActionUser))
	for _, c := range []struct{ flag, value, filter string }{
		{"--user", name, `.record.actionUser == $value`},
		{"--action", "Sign In", `.record.actionName == $value`},
	} {
		pipeline := `zstd -dc "$1"/*/*/*/*.zst | jq -c --arg value "$2" "select($3)"`
		byJQ := measure(exec.Command("bash", "-o", "pipefail", "-c", pipeline, "bash", dir, c.value, c.filter), 0)
		bySearch := measure(exec.Command(b.program, "search", dir, "--output", "jsonl", c.flag, c.value), 0)
		matches := bytes.Count(byJQ.stdout, []byte("\n"))
		expect("matches", bytes.Count(bySearch.stdout, []byte("\n")), matches)
		b.show(fmt.Sprintf("search %s in 1,000,000 records, %d matches", c.flag, matches), bySearch.seconds, "s")
		b.atLeast("  speed against zstd -dc | jq", byJQ.seconds/bySearch.seconds, "times", 3)
	}
}

func tenYears(b *bench) {
	const perDay = 1000
	year, decade := b.writeArchive("year", 365, perDay, day), b.writeArchive("decade", 3650, perDay, day)
	// The two take turns, so that both meet the same machine.
	compare := func(times int, short string, args ...string) (seconds, ratio float64) {
		run := func(dir string) float64 { return measure(exec.Command(b.program, append(args, dir)...), 0).seconds }
		return median(times, func() float64 { return run(decade) }), median(times, func() float64 { return run(decade) / run(short) })
	}
	seconds, ratio := compare(9, year, "verify")
	b.show("verify 3,650 days of 1,000 records", seconds, "s")
	b.atMost("  time against 365 days", ratio, "times", 12)
}
