package aos

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	logwatch "go.uber.org/zap/zaptest/observer"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/platform/retry"
	"auditshipper/test/ports"
)

var noon = time.Date(2024, 10, 14, 12, 0, 0, 0, time.UTC)

// rig is a client of a simulator that holds ten records in the hour after noon.
type rig struct {
	t      *testing.T
	api    *simulator.Server
	client *Client
	logs   *logwatch.ObservedLogs
}

func newRig(t *testing.T, behaviour simulator.Behaviour) rig {
	t.Helper()
	api, err := simulator.Start(simulator.Options{Listen: ports.Address(ports.For(t)), Behaviour: behaviour})
	require.NoError(t, err)
	t.Cleanup(api.Close)
	api.Add(simulator.Generate(1, 10, noon, noon.Add(time.Hour))...)
	pool := NewPool(4)
	t.Cleanup(pool.Close)
	core, logs := logwatch.New(zap.InfoLevel)
	return rig{t, api, pool.NewClient(Config{
		Endpoints:    Endpoints{API: api.URL(), Token: api.TokenURL()},
		ClientID:     simulator.DefaultClientID,
		ClientSecret: simulator.DefaultClientSecret,
		Timeout:      time.Minute,
		Concurrency:  1,
	}, zap.New(core)), logs}
}

// read asks for the hour, and returns the pages that came before any error.
func (r rig) read(attempts int, budget time.Duration) (pages []Page, err error) {
	query := Query{From: noon, To: noon.Add(time.Hour), Attempts: attempts}
	for page, err := range r.client.Pages(r.t.Context(), query, retry.NewBudget(budget)) {
		if err != nil {
			return pages, err
		}
		pages = append(pages, page)
	}
	return pages, nil
}

func (r rig) requests() int { return r.api.RequestCount(simulator.AuditAPI) }

func countRecords(pages []Page) (count int) {
	for _, page := range pages {
		count += len(page.Records)
	}
	return count
}

func always(endpoint simulator.Endpoint, fault simulator.Fault) simulator.Behaviour {
	return simulator.Behaviour{Intercept: func(r simulator.Request) simulator.Fault {
		if r.Endpoint != endpoint {
			return nil
		}
		return fault
	}}
}
