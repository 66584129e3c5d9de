package control

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/daemon/httpserver"
	"auditshipper/internal/service"
)

// Serve offers every operation, as the daemon does. Call stop, which is never
// nil, before the service closes.
func Serve(s *service.Service, reload func() error) (stop func(), err error) {
	return serve(s, routes(s, reload))
}

// ServeReadOnly is Serve for a long command, and lets others only look at the state.
func ServeReadOnly(s *service.Service) (stop func(), err error) {
	state := s.StatePath()
	if state == "" {
		return func() {}, nil
	}
	refusal := plain(func(context.Context, json.RawMessage) (empty, error) {
		return empty{}, fmt.Errorf("the state %s is locked: it is %w, which is not the daemon. Let that finish", state, checkpoint.ErrLocked)
	})
	offered := routes(s, nil)
	for name, route := range offered {
		if !route.readOnly {
			offered[name] = refusal
		}
	}
	return serve(s, offered)
}

func serve(s *service.Service, offered map[string]route) (stop func(), err error) {
	listener, err := listen(s.Config().StateDir)
	if err != nil {
		return func() {}, err
	}
	mux := http.NewServeMux()
	for name, route := range offered {
		mux.Handle("POST /"+name, route.handle)
	}
	server := httpserver.Start(listener, mux, s.Log())
	return func() { server.Stop(service.ErrStopping) }, nil
}

type route struct {
	handle   http.HandlerFunc
	readOnly bool
}

// readOnly marks a route that changes nothing, so that every holder of the state serves it.
func readOnly(r route) route { return route{r.handle, true} }

// plain serves a method that emits nothing.
func plain[Request, Result any](method func(context.Context, Request) (Result, error)) route {
	return streaming(func(ctx context.Context, request Request, _ func(empty)) (Result, error) { return method(ctx, request) })
}

// listing serves a method that has no result but its items.
func listing[Request, Item any](method func(context.Context, Request, func(Item)) error) route {
	return streaming(func(ctx context.Context, request Request, emit func(Item)) (empty, error) {
		return empty{}, method(ctx, request, emit)
	})
}

// streaming serves a method that emits items, one at a time, on its way to a result.
func streaming[Request, Item, Result any, Emit ~func(Item)](method func(context.Context, Request, Emit) (Result, error)) route {
	return route{handle: func(w http.ResponseWriter, r *http.Request) {
		send := func(next frame[Item, Result]) {
			// A caller that has left cancels the request's context.
			if line, err := encodeLine(next); err == nil {
				_, _ = w.Write(line)
				_ = http.NewResponseController(w).Flush()
			}
		}
		var result Result
		request, err := decodeAll[Request](r.Body)
		if err == nil {
			result, err = method(r.Context(), request, func(item Item) { send(frame[Item, Result]{Item: &item}) })
		}
		if err != nil {
			send(frame[Item, Result]{Failure: failureOf(err)})
			return
		}
		send(frame[Item, Result]{Result: &result})
	}}
}

// decodeAll reads to the end, after which net/http notices a caller that leaves.
func decodeAll[T any](body io.Reader) (value T, err error) {
	text, err := io.ReadAll(body)
	if err == nil {
		err = json.Unmarshal(text, &value)
	}
	return value, err
}
