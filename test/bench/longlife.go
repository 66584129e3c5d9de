package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"auditshipper/internal/archive/verify"
	"auditshipper/internal/platform/bucket/buckettest"
)

// verifyPolls runs a program's verify, which must find all of the archive's events, and every day sealed.
func verifyPolls(program, dir string, p polls) usage {
	u := measure(exec.Command(program, "verify", dir, "--json"), 0)
	var report verify.Report
	check(json.Unmarshal(u.stdout, &report))
	sealed := 0
	for _, tenant := range report.Tenants {
		sealed += tenant.Count(verify.Sealed)
	}
	expect("events", int(report.Events), p.events())
	expect("sealed days", sealed, p.tenants*p.days)
	return u
}

func verifySpeed(b *bench) {
	compare := func(what string, p polls) race {
		dir := b.writePolls(what, p)
		r := runRace(5, func() usage { return verifyPolls(b.program, dir, p) }, func() usage { return verifyPolls(b.baseline(), dir, p) })
		b.show("verify "+what+" of five-minute polls, signed", r.ours, "s")
		b.show("  "+baselineCommit, r.theirs, "s")
		b.show("  CPU time against that", r.cpuRatio, "times")
		return r
	}
	b.atMost("  time against that", compare("a year", polls{tenants: 1, days: 365, perDay: pollsPerDay, signed: true}).ratio, "times", 0.6)
	b.show("  time against that", compare("a week of 200 tenants", polls{tenants: 200, days: 7, perDay: pollsPerDay, signed: true}).ratio, "times")
}

// verifyMemory has one poll a day, since memory grows with the files and not with the polls.
func verifyMemory(b *bench) {
	p := polls{tenants: 200, days: 3650, perDay: 1, signed: true}
	dir := b.writePolls("decade", p)
	ours, theirs := verifyPolls(b.program, dir, p), verifyPolls(b.baseline(), dir, p)
	b.show("verify ten years of 200 tenants, one poll a day", ours.seconds, "s")
	b.show("  "+baselineCommit, theirs.seconds, "s")
	b.atMost("  memory", ours.megabytes, "MB", 512)
	b.show("  memory of "+baselineCommit, theirs.megabytes, "MB")
}

// restoreSpeed uses the stand-in for S3, since a real server would take most of the two cores.
func restoreSpeed(b *bench) {
	const latency = 30 * time.Millisecond
	store := buckettest.NewS3(1, 1000)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(latency)
		store.ServeHTTP(w, r)
	}))
	defer server.Close()
	original := b.writePolls("original", polls{tenants: 1, days: 30, perDay: pollsPerDay, signed: true, onPiece: store.Add})
	restore := func(program string) usage {
		dir := filepath.Join(b.dir, "restored")
		command := exec.Command(program, "restore", "s3://"+buckettest.Name, dir)
		command.Env = []string{"AWS_ENDPOINT_URL=" + server.URL, "AWS_ACCESS_KEY_ID=" + buckettest.AccessKey, "AWS_SECRET_ACCESS_KEY=" + buckettest.Secret}
		u := measure(command, 0)
		measure(exec.Command("diff", "--recursive", original, dir), 0)
		check(os.RemoveAll(dir))
		return u
	}
	r := runRace(3, func() usage { return restore(b.program) }, func() usage { return restore(b.baseline()) })
	b.show(fmt.Sprintf("restore 30 days of polls, %d objects at %s each", len(store.Names("")), latency), r.ours, "s")
	b.show("  "+baselineCommit, r.theirs, "s")
	b.atLeast("  speed against that", 1/r.ratio, "times", 3)
	b.show("  CPU time against that", r.cpuRatio, "times")
	b.atMost("  memory", r.megabytes, "MB", maxMirrorMegabytes)
}
