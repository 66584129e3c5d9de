package daemon

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/setting"
)

// Operation is something that a command asks of whoever holds the state: this
// process, or another behind the control socket. On its way to a result it may
// emit items, one at a time.
type Operation[Request, Item, Result any] struct {
	route string
	// ReadOnly operations change nothing, so every holder of the state serves them.
	ReadOnly bool
	run      func(*Service, context.Context, Request, func(Item)) (Result, error)
}

// None is an empty request, item or result.
type None struct{}

// The operations.
var (
	Backfill         = Operation[BackfillRequest, Progress, Summary]{route: "backfill", run: (*Service).backfill}
	ListDeadLetters  = Operation[[]string, DeadLetter, None]{route: "dead-letters", ReadOnly: true, run: (*Service).listDeadLetters}
	RetryDeadLetters = Operation[RetryRequest, None, Summary]{route: "retry", run: (*Service).retryDeadLetters}
	ForgetSink       = Operation[string, None, Forgotten]{route: "forget-sink", run: (*Service).forgetSink}
	Reconcile        = Operation[Selection, Progress, Reconciliation]{route: "reconcile", run: (*Service).reconcile}
	Replay           = Operation[ReplayRequest, Progress, ReplaySummary]{route: "replay", run: (*Service).replay}
	GetStatus        = Operation[None, None, Status]{route: "status", ReadOnly: true, run: (*Service).status}
	Check            = Operation[None, Finding, None]{route: "check", run: (*Service).checkOwnFile}
	Reload           = Operation[None, None, None]{route: "reload", run: (*Service).reloadOnRequest}
)

type served interface {
	serve(s *Service, routes *http.ServeMux, readOnly bool)
}

func operations() []served {
	return []served{Backfill, ListDeadLetters, RetryDeadLetters, ForgetSink, Reconcile, Replay, GetStatus, Check, Reload}
}

// Holder is whoever holds the state. One of its fields is set.
type Holder struct {
	Local  *Service
	Remote *Remote
}

// frame is one line of a reply. The last has a result or a failure.
type frame[Item, Result any] struct {
	Item    *Item    `json:"item,omitempty"`
	Result  *Result  `json:"result,omitempty"`
	Failure *failure `json:"failure,omitempty"`
}

// failure is an error that keeps its exit code across the socket.
type failure struct {
	Text   string `json:"text"`
	Usage  bool   `json:"usage"`
	Config bool   `json:"config"`
}

func (f *failure) Error() string        { return f.Text }
func (f *failure) Is(target error) bool { return f.Usage && target == ErrUsage }

// Call runs the operation. emit may be nil.
func (o Operation[Request, Item, Result]) Call(ctx context.Context, holder Holder, request Request, emit func(Item)) (result Result, err error) {
	if emit == nil {
		emit = func(Item) {}
	}
	if holder.Local != nil {
		return o.run(holder.Local, ctx, request, emit)
	}
	body, err := encodeLine(request)
	if err != nil {
		return result, err
	}
	reply, err := holder.Remote.post(ctx, o.route, body)
	if err != nil {
		return result, err
	}
	defer reply.Close()
	for decoder := json.NewDecoder(reply); ; {
		var next frame[Item, Result]
		switch err := decoder.Decode(&next); {
		case ctx.Err() != nil:
			return result, context.Cause(ctx)
		case err != nil:
			return result, fmt.Errorf("the running auditshipper stopped before it had finished (%w); nothing is lost, so run this again", err)
		case next.Item != nil:
			emit(*next.Item)
		case next.Result != nil:
			return *next.Result, nil
		case next.Failure != nil && next.Failure.Config:
			return result, &setting.Error{Problems: []string{next.Failure.Text}}
		case next.Failure != nil:
			return result, next.Failure
		}
	}
}

func (o Operation[Request, Item, Result]) serve(s *Service, routes *http.ServeMux, readOnly bool) {
	routes.HandleFunc("POST /"+o.route, func(w http.ResponseWriter, r *http.Request) {
		send := func(next frame[Item, Result]) {
			// A caller that has left cancels the request's context.
			if line, err := encodeLine(next); err == nil {
				_, _ = w.Write(line)
				_ = http.NewResponseController(w).Flush()
			}
		}
		var result Result
		request, err := decodeAll[Request](r)
		switch {
		case readOnly && !o.ReadOnly:
			err = fmt.Errorf("the state %s is locked: it is %w, which is not the daemon. Let that finish", s.current().statePath(), checkpoint.ErrLocked)
		case err == nil:
			result, err = o.run(s, r.Context(), request, func(item Item) { send(frame[Item, Result]{Item: &item}) })
		}
		if err != nil {
			_, config := errors.AsType[*setting.Error](err)
			send(frame[Item, Result]{Failure: &failure{Text: err.Error(), Usage: errors.Is(err, ErrUsage), Config: config}})
			return
		}
		send(frame[Item, Result]{Result: &result})
	})
}

func encodeLine[T any](value T) ([]byte, error) {
	var line bytes.Buffer
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false) // Records stay as they came.
	err := encoder.Encode(value)
	return line.Bytes(), err
}

// decodeAll reads to the end, after which net/http notices a caller that leaves.
func decodeAll[T any](r *http.Request) (value T, err error) {
	var body bytes.Buffer
	if _, err = body.ReadFrom(r.Body); err == nil {
		err = json.Unmarshal(body.Bytes(), &value)
	}
	return value, err
}
