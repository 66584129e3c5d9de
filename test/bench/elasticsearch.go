package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"auditshipper/test/realserver"
)

func intoElasticsearch(b *bench) {
	const records, rounds = 200_000, 5
	api := b.servePages(records, 90, 1000, 0)
	defer api.Close()
	bodies := b.recordBulkBodies(api)
	server := must(realserver.StartSearch(realserver.Elasticsearch, realserver.SearchOptions{
		FullSpeed: true, Settings: map[string]string{"action.destructive_requires_name": "false"},
	}))
	defer server.Close()
	countAndClear := func() {
		must(server.Do(http.MethodPost, "/avepoint-audit-*/_refresh", nil))
		count := must(server.Do(http.MethodGet, "/avepoint-audit-*/_count?filter_path=count", nil))
		if string(count) != fmt.Sprintf(`{"count":%d}`, records) {
			panic("Elasticsearch has " + string(count))
		}
		must(server.Do(http.MethodDelete, "/avepoint-audit-*", nil))
	}
	ship := func() float64 {
		defer countAndClear()
		sink := fmt.Sprintf("{name: siem, type: elasticsearch, urls: [%q], username: %s, password: %s}", server.URL, realserver.Admin, realserver.Password)
		return b.install(api, setup{}, sink).backfill(0).seconds
	}
	post := func() float64 {
		defer countAndClear()
		started := time.Now()
		for _, path := range bodies {
			must(server.Do(http.MethodPost, "/_bulk?filter_path=errors", must(os.ReadFile(path))))
		}
		return time.Since(started).Seconds()
	}
	// These install the template, and let Java compile its hot code.
	ship()
	post()
	var shipping []float64
	ratio := median(rounds, func() float64 {
		shipping = append(shipping, ship())
		return post() / shipping[len(shipping)-1]
	})
	slices.Sort(shipping)
	b.show("200,000 records from the API into Elasticsearch", records/shipping[rounds/2], "a second")
	b.atLeast("  rate against posting the same bodies from files", ratio, "times", 0.8)
}

// recordBulkBodies returns files with what the sink sends for the records.
func (b *bench) recordBulkBodies(api *pages) (paths []string) {
	var mu sync.Mutex
	recorder := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, file := must(io.ReadAll(r.Body)), must(os.CreateTemp(b.dir, "bulk"))
		must(file.Write(body))
		check(file.Close())
		mu.Lock()
		defer mu.Unlock()
		paths = append(paths, file.Name())
		items := slices.Repeat([]string{`{"create":{"status":201}}`}, bytes.Count(body, []byte("\n"))/2)
		fmt.Fprintf(w, `{"errors":false,"items":[%s]}`, strings.Join(items, ","))
	}))
	b.install(api, setup{}, fmt.Sprintf("{name: siem, type: elasticsearch, urls: [%q], template: false}", recorder.URL)).backfill(0)
	recorder.Close()
	return paths
}
