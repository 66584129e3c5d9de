package daemon

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"

	"go.uber.org/zap"
)

// Run is the daemon: it polls and delivers until ctx ends, and reloads the
// config at each signal. It is ready whether or not the API and the sinks are.
func (s *Service) Run(ctx context.Context, reloads <-chan os.Signal) error {
	u := s.current()
	s.metrics.track(nil, u.TenantNames())
	started := []zap.Field{zap.Int("tenants", len(u.Tenants)), zap.Int("sinks", len(u.Sinks))}
	if u.Listen != "" {
		listener, err := net.Listen("tcp", u.Listen)
		if err != nil {
			return fmt.Errorf("cannot serve metrics: %w; free that port, or change listen", err)
		}
		defer startServer(listener, s.monitoringRoutes(), s.log.Logger).stop()
		started = append(started, zap.Stringer("listen", listener.Addr()))
	}
	if err := s.deliver(); err != nil {
		return err
	}
	if err := s.beginDaemon(); err != nil {
		return err
	}
	defer s.endDaemon()
	s.log.Info("started", started...)
	s.notify(ready)

	for pings := s.watchdogTicks(); ; {
		select {
		case <-reloads:
			_ = s.reload() // It has logged what went wrong.
		case <-pings:
			s.prove()
			s.notify(alive)
		case <-ctx.Done():
			s.notify(stopping)
			s.log.Info("stopping")
			return nil
		}
	}
}

func (s *Service) beginDaemon() error {
	u := s.current()
	s.mu.Lock()
	s.polling = s.startPolling(u)
	s.mu.Unlock()
	err := s.serveControl(false)
	if err != nil {
		s.endDaemon()
	}
	return err
}

func (s *Service) isDaemon() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.polling != nil
}

func (s *Service) endDaemon() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.polling.stop()
	s.polling = nil
}

// prove returns unless the service is stuck: in a reload, or on the state's
// disk. An outage of the API or of a sink is not that, and no restart cures it.
func (s *Service) prove() {
	s.current()
	s.store.Ping()
}

func (s *Service) monitoringRoutes() http.Handler {
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", s.metricsHandler())
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		s.prove()
		fmt.Fprintln(w, "ok")
	})
	return routes
}
