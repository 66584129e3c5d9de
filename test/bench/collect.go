package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	bolt "go.etcd.io/bbolt"
)

// curlLoop only follows nextLink and appends, with one jq for each page.
const curlLoop = `out=$1; shift
for url; do
  while [ -n "$url" ]; do
    url=$(curl -sSf --noproxy '*' "$url" | jq -rc '.nextLink // "", .data[]' | { IFS= read -r link; cat >>"$out"; echo "$link"; })
  done
done`

func throughput(b *bench) {
	api := b.servePages(million, 90, 1000, 0)
	defer api.Close()
	b.show("bytes in a record", float64(api.offsets[million])/million-1, "")

	var last *install
	var memory float64
	ship := func() float64 {
		if last != nil {
			last.remove()
		}
		last = b.install(api, setup{settings: "sweep: {range: 100d}"}, fileSink)
		u := last.backfill(0)
		expect("lines in the file", countLines(last.path("audit.jsonl")), million)
		memory = max(memory, u.megabytes)
		return u.seconds
	}
	// They take turns, so that a slow minute of the machine cannot decide the ratio.
	var loops, shippings []float64
	for range 3 {
		loops = append(loops, b.runCurlLoop(api))
		shippings = append(shippings, ship(), ship(), ship())
	}
	loop, shipping := middle(loops), middle(shippings)
	discarding := median(5, func() float64 { return readAndDiscard(api) })
	b.show("1,000,000 records: curl | jq", loop, "s")
	b.show("  read and discarded", discarding, "s")
	b.show("  auditshipper, into a file", shipping, "s")
	b.show("  speed against curl | jq", loop/shipping, "times")
	b.show("  speed against reading and discarding", discarding/shipping, "times")
	b.atMost("  memory", memory, "MB", 128)
	b.atMost("  live state for each record", float64(readState(last).live)/million, "bytes", 48)

	last.run(0, "once")
	sweeping := median(5, func() float64 {
		u := last.run(0, "once", "--sweep")
		expect("records that a sweep did not fetch", max(million-u.summary().Tenants[0].Fetched, 0), 0)
		expect("new records in a sweep", u.summary().New(), 0)
		return u.seconds
	})
	b.atLeast("sweeping them, against shipping them", shipping/sweeping, "times", 1)

	time.Sleep(time.Second) // So that the mark has somewhere to move.
	requests, before := api.requests.Load(), readState(last)
	last.run(0, "once")
	b.atMost("an idle poll: requests", float64(api.requests.Load()-requests), "", 1)
	b.atMost("  commits", float64(readState(last).commits-before.commits), "", 1)
}

func againstBaseline(b *bench) {
	api := b.servePages(million, 90, 1000, 0)
	defer api.Close()
	ship := func(program string) usage {
		i := b.install(api, setup{}, fileSink)
		defer i.remove()
		i.program = program
		u := i.backfill(0)
		expect("lines in the file", countLines(i.path("audit.jsonl")), million)
		return u
	}
	r := runRace(11, func() usage { return ship(b.program) }, func() usage { return ship(b.baseline()) })
	b.show("1,000,000 records into a file", r.ours, "s")
	b.show("  "+baselineCommit, r.theirs, "s")
	b.atMost("  time against that", r.ratio, "times", 1.1)
	b.show("  CPU time against that", r.cpuRatio, "times")
}

func (b *bench) runCurlLoop(api *pages) float64 {
	output := filepath.Join(b.dir, "curl.jsonl")
	u := measure(exec.Command("bash", append([]string{"-c", curlLoop, "bash", output}, api.weeks()...)...), 0)
	expect("lines from curl", countLines(output), api.records())
	check(os.Remove(output))
	return u.seconds
}

func readAndDiscard(api *pages) float64 {
	started := time.Now()
	head := make([]byte, 400)
	for _, url := range api.weeks() {
		for more := true; more; {
			reply, err := http.Get(url)
			check(err)
			n, _ := io.ReadFull(reply.Body, head) // The last page may be shorter.
			must(io.Copy(io.Discard, reply.Body))
			check(reply.Body.Close())
			var link []byte
			link, more = bytes.CutPrefix(head[:n], []byte(`{"nextLink":"`))
			link, _, _ = bytes.Cut(link, []byte(`"`))
			url = string(link)
		}
	}
	return time.Since(started).Seconds()
}

type stateSize struct {
	live, file int64
	commits    int
}

func readState(i *install) (size stateSize) {
	path := i.path("state/state.db")
	db := must(bolt.Open(path, 0, &bolt.Options{ReadOnly: true, PreLoadFreelist: true}))
	defer db.Close()
	check(db.View(func(tx *bolt.Tx) error {
		size = stateSize{tx.Size() - int64(db.Stats().FreePageN*db.Info().PageSize), must(os.Stat(path)).Size(), tx.ID()}
		return nil
	}))
	return size
}

func latency(b *bench) {
	for _, c := range []struct {
		records, days int
		target        float64
	}{{30_000, 84, 3.3}, {30_000, 7, 3}, {6000, 30, 3}} {
		api := b.servePages(c.records, c.days, 100, 100*time.Millisecond)
		serial := b.install(api, setup{settings: "concurrency: 1"}, fileSink).backfill(0).seconds
		parallel := b.install(api, setup{}, fileSink).backfill(0).seconds
		api.Close()
		b.show(fmt.Sprintf("%d records in %d days, 100 a page, 100 ms each", c.records, c.days), parallel, "s")
		b.atLeast("  speed against one request at a time", serial/parallel, "times", c.target)
	}
}

func scale(b *bench) {
	// A path below a file can never be written to.
	const down, back = "{name: late, type: file, path: config.yaml/late}", "{name: late, type: file, path: late.jsonl}"
	var seconds []float64
	for _, c := range []struct {
		records   int
		megabytes float64
	}{{million, 128}, {10 * million, 256}} {
		api := b.servePages(c.records, 90, 1000, 0)
		var memory float64
		seconds = append(seconds, median(3, func() float64 {
			i := b.install(api, setup{}, fileSink)
			defer i.remove()
			u := i.backfill(0)
			memory = max(memory, u.megabytes)
			return u.seconds
		}))
		b.show(fmt.Sprintf("%d million records", c.records/million), seconds[len(seconds)-1], "s")
		b.atMost("  memory", memory, "MB", c.megabytes)

		i := b.install(api, setup{}, fileSink, down)
		b.atMost("  memory with a second sink down", i.backfill(1, "--retry-for", "0").megabytes, "MB", c.megabytes)
		b.show("  state file during that outage", float64(readState(i).file)/million, "MB")
		check(os.Remove(i.path("audit.jsonl")))
		i.configure(setup{}, fileSink, back)
		b.atMost("  memory as that sink catches up", i.run(0, "backfill", "--from", "1s").megabytes, "MB", c.megabytes)
		expect("lines in the late file", countLines(i.path("late.jsonl")), c.records)
		b.atMost("  state file afterwards, for each record", float64(readState(i).file)/float64(c.records), "bytes", 48)
		i.remove()
		api.Close()
	}
	b.atMost("time for ten times the records", seconds[1]/seconds[0], "times", 12)
}

func manyTenants(b *bench) {
	const tenants, records = 1000, 1000
	api := b.servePages(records, 30, 100, 50*time.Millisecond)
	defer api.Close()
	i := b.install(api, setup{tenants: tenants}, fileSink)
	first := i.run(0, "once")
	expect("new records", first.summary().New(), tenants*records)
	next := i.run(0, "once")
	b.atMost("1,000 tenants at 50 ms: first poll, 1,000 records each", first.seconds, "s", 30)
	b.atMost("  memory", first.megabytes, "MB", 256)
	b.atMost("the next poll", next.seconds, "s", 30)
	b.atMost("  memory", next.megabytes, "MB", 256)
}
