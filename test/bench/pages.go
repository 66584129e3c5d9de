package main

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"auditshipper/internal/aos/simulator"
)

// pages serves the simulator's records from a file in which they are already
// rendered, so that the server takes next to none of the machine.
type pages struct {
	*httptest.Server
	from, to time.Time
	pageSize int
	latency  time.Duration
	requests atomic.Int64

	path string
	// Record i has the second seconds[i], and lies with a comma after it from
	// offsets[i] to offsets[i+1].
	seconds, offsets []int64
}

// servePages makes records for the given days, which end at the last midnight.
func (b *bench) servePages(records, days, pageSize int, latency time.Duration) *pages {
	to := time.Now().UTC().Truncate(day)
	p := &pages{from: to.AddDate(0, 0, -days), to: to, pageSize: pageSize, latency: latency, offsets: []int64{0}}
	file := must(os.CreateTemp(b.dir, "pages"))
	out := bufio.NewWriterSize(file, 1<<20)
	for i := range days {
		start := p.from.AddDate(0, 0, i)
		for _, record := range simulator.Generate(uint64(i+1), records*(i+1)/days-records*i/days, start, start.Add(day)) {
			must(out.Write(record.JSON))
			check(out.WriteByte(','))
			p.offsets = append(p.offsets, p.offsets[len(p.seconds)]+int64(len(record.JSON))+1)
			p.seconds = append(p.seconds, record.At.Unix())
		}
	}
	check(out.Flush())
	check(file.Sync()) // Or the first trial would pay for it.
	check(file.Close())
	p.path = file.Name()

	routes := http.NewServeMux()
	routes.HandleFunc("GET /aos/audit", p.page)
	routes.HandleFunc("POST /token", func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(p.latency)
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprint(w, `{"access_token":"bench","token_type":"Bearer","expires_in":3600}`)
	})
	p.Server = httptest.NewServer(routes)
	return p
}

func (p *pages) records() int { return len(p.seconds) }

func (p *pages) page(w http.ResponseWriter, r *http.Request) {
	p.requests.Add(1)
	time.Sleep(p.latency)
	query := r.URL.Query()
	index := func(parameter string) int {
		i, _ := slices.BinarySearch(p.seconds, must(time.Parse(time.RFC3339, query.Get(parameter))).Unix())
		return i
	}
	skipped, _ := strconv.Atoi(query.Get("skipToken"))
	first, end := index("startTime")+skipped, index("endTime")
	head := `{"nextLink":null,"data":[`
	if end-first > p.pageSize {
		end = first + p.pageSize
		query.Set("skipToken", strconv.Itoa(skipped+p.pageSize))
		head = `{"nextLink":"` + p.URL + "/aos/audit?" + query.Encode() + `","data":[`
	}
	size := max(p.offsets[end]-p.offsets[first]-1, 0)
	w.Header().Set("Content-Length", strconv.FormatInt(int64(len(head))+size+2, 10))
	file := must(os.Open(p.path))
	defer file.Close()
	must(file.Seek(p.offsets[first], io.SeekStart))
	fmt.Fprint(w, head)
	_, _ = io.Copy(w, io.LimitReader(file, size)) // The client judges what arrives.
	fmt.Fprint(w, "]}")
}

// weeks returns the first URL of each query that a simple client would make.
func (p *pages) weeks() (urls []string) {
	for from := p.from; from.Before(p.to); from = from.Add(7 * day) {
		urls = append(urls, fmt.Sprintf("%s/aos/audit?startTime=%s&endTime=%s", p.URL, from.Format(time.RFC3339), from.Add(7*day).Format(time.RFC3339)))
	}
	return urls
}
