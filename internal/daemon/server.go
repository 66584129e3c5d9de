package daemon

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"go.uber.org/zap"
)

var errStopping = errors.New("the running auditshipper was stopped; nothing is lost, so run this again")

// server is an HTTP server whose stop waits for its handlers, since they use the state.
type server struct {
	http   *http.Server
	cancel context.CancelCauseFunc
	served chan struct{}
	// handling is held for reading by each handler.
	handling sync.RWMutex
}

func startServer(listener net.Listener, routes http.Handler, log *zap.Logger) *server {
	ctx, cancel := context.WithCancelCause(context.Background())
	s := &server{cancel: cancel, served: make(chan struct{})}
	s.http = &http.Server{
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       5 * time.Minute,
		ErrorLog:          zap.NewStdLog(log),
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			s.handling.RLock()
			defer s.handling.RUnlock()
			if ctx.Err() != nil {
				panic(http.ErrAbortHandler)
			}
			routes.ServeHTTP(w, r)
		}),
	}
	go func() {
		defer close(s.served)
		if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			log.Error("cannot serve any more", zap.Stringer("address", listener.Addr()), zap.Error(err))
		}
	}()
	return s
}

// stop gives the handlers a moment to say that they were stopped.
func (s *server) stop() {
	s.cancel(errStopping)
	moment, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	if s.http.Shutdown(moment) != nil {
		_ = s.http.Close()
	}
	s.handling.Lock()
	defer s.handling.Unlock()
	<-s.served
}
