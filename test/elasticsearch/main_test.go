// Package elasticsearch_test ships to real Elasticsearch and OpenSearch servers.
// Its tests share one of each, and so run one at a time.
package elasticsearch_test

import (
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

// maxRequestBytes is the servers' limit, set low so that tests can pass it.
const maxRequestBytes = 1 << 20

// roles holds, for shipper and writer, the least privileges that the docs give.
var roles = map[string]string{
	"shipper": `{cluster: [manage_index_templates], indices: [{names: ["avepoint-audit-*", "logs-avepoint.*"], privileges: [create_doc, auto_configure]}]}`,
	"writer":  `{indices: [{names: ["avepoint-audit-*"], privileges: [create_doc, auto_configure]}]}`,
	"filler":  `{indices: [{names: ["avepoint-audit-*"], privileges: [create_doc]}]}`,
	"reader":  `{indices: [{names: ["avepoint-audit-*"], privileges: [read]}]}`,
}

var (
	products = []realserver.Product{realserver.Elasticsearch, realserver.OpenSearch}
	shared   = map[realserver.Product]func() (*realserver.Search, error){}
	started  = make([]*realserver.Search, len(products))
)

func TestMain(m *testing.M) {
	if !harness.ServersRequired() {
		os.Exit(m.Run()) // Every test skips, so the program need not be built.
	}
	for i, product := range products {
		shared[product] = sync.OnceValues(func() (*realserver.Search, error) {
			server, err := realserver.StartSearch(product, realserver.SearchOptions{
				Users: roles, TLS: true, Settings: map[string]string{"http.max_content_length": fmt.Sprintf("%db", maxRequestBytes)},
			})
			if err == nil {
				started[i] = server
			}
			return server, err
		})
	}
	code := harness.Main(m)
	for _, server := range started {
		if server != nil {
			_ = server.Close()
		}
	}
	os.Exit(code)
}

func requireServers(t testing.TB) {
	t.Helper()
	if !harness.ServersRequired() {
		t.Skip("set AUDITSHIPPER_REQUIRE_SERVERS=1 to download and run real servers")
	}
}

// on returns the product's shared server, running and empty.
func on(t *testing.T, product realserver.Product) cluster {
	t.Helper()
	requireServers(t)
	server, err := shared[product]()
	require.NoError(t, err)
	require.NoError(t, server.Start())
	c := cluster{t, server}
	c.wipe()
	return c
}

func onEach(t *testing.T, test func(*testing.T, cluster)) {
	requireServers(t)
	for _, product := range products {
		t.Run(product.Name, func(t *testing.T) {
			t.Parallel() // A server takes most of a minute to start, and uses one core for that.
			test(t, on(t, product))
		})
	}
}
