// Package daemon runs the service until the process is stopped. It holds the
// schedule, reloading, the notifications to systemd, and the listener for metrics.
package daemon

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"sync"

	"go.uber.org/zap"

	"auditshipper/internal/daemon/control"
	"auditshipper/internal/daemon/httpserver"
	"auditshipper/internal/service"
)

type daemon struct {
	*service.Service
	// notifying keeps a reload's two notifications to systemd together, and ahead of the one for a stop.
	notifying sync.Mutex
	stopped   bool
}

// Run polls and delivers until ctx ends, and reloads the config at each signal.
// It is ready whether or not the API and the sinks are.
func Run(ctx context.Context, s *service.Service, build Build, reloads <-chan os.Signal) error {
	d, c := &daemon{Service: s}, s.Config()
	started := []zap.Field{zap.Int("tenants", len(c.Tenants)), zap.Int("sinks", len(c.SinkNames()))}
	if c.Listen != "" {
		listener, err := net.Listen("tcp", c.Listen)
		if err != nil {
			return fmt.Errorf("cannot serve metrics: %w; free that port, or change listen", err)
		}
		defer httpserver.Start(listener, d.monitoringRoutes(build), s.Log()).Stop(service.ErrStopping)
		started = append(started, zap.Stringer("listen", listener.Addr()))
	}
	if err := s.StartRoutine(RunSchedule); err != nil {
		return err
	}
	stopServing, err := control.Serve(s, d.reload)
	defer stopServing()
	defer s.StopRoutine()
	if err != nil {
		return err
	}
	s.Log().Info("started", started...)
	d.notify(ready)

	for pings := d.watchdogTicks(); ; {
		select {
		case <-reloads:
			_ = d.reload() // It has logged what went wrong.
		case <-pings:
			s.Ping()
			d.notify(alive)
		case <-s.Fatal().Done():
			d.announceStop()
			return context.Cause(s.Fatal())
		case <-ctx.Done():
			d.announceStop()
			return nil
		}
	}
}

func (d *daemon) reload() error {
	d.notifying.Lock()
	defer d.notifying.Unlock()
	if d.stopped {
		return service.ErrStopping
	}
	d.notify(reloading())
	defer d.notify(ready)
	return d.Reload()
}

func (d *daemon) announceStop() {
	d.notifying.Lock()
	defer d.notifying.Unlock()
	d.stopped = true
	d.notify(stopping)
	d.Log().Info("stopping")
}

func (d *daemon) monitoringRoutes(build Build) http.Handler {
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", metricsHandler(d.Service, build))
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		d.Ping()
		fmt.Fprintln(w, "ok")
	})
	return routes
}
