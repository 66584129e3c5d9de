// Package httpserver serves HTTP for handlers that must end before the state closes.
package httpserver

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"
	"time"

	"go.uber.org/zap"
)

// Server is an HTTP server whose Stop waits for its handlers.
type Server struct {
	http   *http.Server
	cancel context.CancelCauseFunc
	served chan struct{}
	// handling is held for reading by each handler.
	handling sync.RWMutex
}

// Start serves the routes until Stop.
func Start(listener net.Listener, routes http.Handler, log *zap.Logger) *Server {
	ctx, cancel := context.WithCancelCause(context.Background())
	s := &Server{cancel: cancel, served: make(chan struct{})}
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

// Stop ends the handlers' contexts with the cause, and gives them a moment to pass it on.
func (s *Server) Stop(cause error) {
	s.cancel(cause)
	moment, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	if s.http.Shutdown(moment) != nil {
		_ = s.http.Close()
	}
	s.handling.Lock()
	defer s.handling.Unlock()
	<-s.served
}
