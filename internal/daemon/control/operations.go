// Package control carries the service's methods across a Unix socket.
//
// An operation has three lines in this file: in Holder, in routes and as a
// method of Client. Routes and their JSON are a promise, since a command may
// meet a daemon of an earlier version.
package control

import (
	"context"

	"auditshipper/internal/aos/probe"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/service"
)

// Holder is whoever holds the state: a *service.Service in this process, or a
// *Client of another. Only a callback for progress may be nil.
type Holder interface {
	Status(context.Context) (service.Status, error)
	Backfill(context.Context, service.BackfillRequest, progress.Func) (service.Summary, error)
	Reconcile(context.Context, service.Selection, progress.Func) (service.Reconciliation, error)
	Replay(context.Context, service.ReplayRequest, progress.Func) (service.ReplaySummary, error)
	Repair(context.Context, service.RepairRequest, progress.Func) (service.Repaired, error)
	DeadLetters(ctx context.Context, sinks []string, emit func(service.DeadLetter)) error
	RetryDeadLetters(context.Context, service.RetryRequest) (service.Summary, error)
	DropDeadLetters(ctx context.Context, sinks []string) ([]service.Dropped, error)
	ForgetSink(ctx context.Context, name string) (service.Forgotten, error)
	Accept(context.Context, service.AcceptRequest) (service.Acceptance, error)
	SendTestMessage(ctx context.Context, sink string) (service.TestedSink, error)
}

func routes(s *service.Service, reload func() error) map[string]route {
	return map[string]route{
		"status":             readOnly(plain(func(ctx context.Context, _ empty) (service.Status, error) { return s.Status(ctx) })),
		"backfill":           streaming(s.Backfill),
		"reconcile":          streaming(s.Reconcile),
		"replay":             streaming(s.Replay),
		"repair":             streaming(s.Repair),
		"replay" + withTrust: streaming(s.Replay),
		"repair" + withTrust: streaming(s.Repair),
		"dead-letters":       readOnly(listing(s.DeadLetters)),
		"retry":              plain(s.RetryDeadLetters),
		"drop":               plain(s.DropDeadLetters),
		"credentials": readOnly(plain(func(context.Context, empty) (service.CredentialCopies, error) {
			return service.OwnCredentialCopies(), nil
		})),
		"forget-sink":  plain(s.ForgetSink),
		"accept":       plain(s.Accept),
		"test-message": readOnly(plain(s.SendTestMessage)),
		"probe":        listing(s.Probe),
		"check":        listing(func(ctx context.Context, _ empty, emit func(service.Finding)) error { return s.Check(ctx, emit) }),
		"reload":       plain(func(context.Context, empty) (empty, error) { return empty{}, reload() }),
	}
}

// withTrust ends the route of a request with --public-key or --head. An earlier
// daemon would ignore those and report success, so it must not know the route.
const withTrust = "-with-trust"

func routeFor(name string, trust scan.Trust) string {
	if len(trust.Keys) > 0 || trust.Head != "" {
		return name + withTrust
	}
	return name
}

// Each method is the service's of the same name.

func (c *Client) Status(ctx context.Context) (service.Status, error) {
	return call[service.Status](ctx, c, "status", empty{})
}

func (c *Client) Backfill(ctx context.Context, request service.BackfillRequest, onProgress progress.Func) (service.Summary, error) {
	return stream[service.Summary](ctx, c, "backfill", request, onProgress)
}

func (c *Client) Reconcile(ctx context.Context, request service.Selection, onProgress progress.Func) (service.Reconciliation, error) {
	return stream[service.Reconciliation](ctx, c, "reconcile", request, onProgress)
}

func (c *Client) Replay(ctx context.Context, request service.ReplayRequest, onProgress progress.Func) (service.ReplaySummary, error) {
	return stream[service.ReplaySummary](ctx, c, routeFor("replay", request.Trust), request, onProgress)
}

func (c *Client) Repair(ctx context.Context, request service.RepairRequest, onProgress progress.Func) (service.Repaired, error) {
	return stream[service.Repaired](ctx, c, routeFor("repair", request.Trust), request, onProgress)
}

func (c *Client) DeadLetters(ctx context.Context, sinks []string, emit func(service.DeadLetter)) error {
	return list(ctx, c, "dead-letters", sinks, emit)
}

func (c *Client) RetryDeadLetters(ctx context.Context, request service.RetryRequest) (service.Summary, error) {
	return call[service.Summary](ctx, c, "retry", request)
}

func (c *Client) DropDeadLetters(ctx context.Context, sinks []string) ([]service.Dropped, error) {
	return call[[]service.Dropped](ctx, c, "drop", sinks)
}

func (c *Client) OwnCredentialCopies(ctx context.Context) (service.CredentialCopies, error) {
	return call[service.CredentialCopies](ctx, c, "credentials", empty{})
}

func (c *Client) ForgetSink(ctx context.Context, name string) (service.Forgotten, error) {
	return call[service.Forgotten](ctx, c, "forget-sink", name)
}

func (c *Client) Accept(ctx context.Context, request service.AcceptRequest) (service.Acceptance, error) {
	return call[service.Acceptance](ctx, c, "accept", request)
}

func (c *Client) SendTestMessage(ctx context.Context, sink string) (service.TestedSink, error) {
	return call[service.TestedSink](ctx, c, "test-message", sink)
}

func (c *Client) Check(ctx context.Context, emit func(service.Finding)) error {
	return list(ctx, c, "check", empty{}, emit)
}

func (c *Client) Probe(ctx context.Context, tenants []string, emit func(probe.Report)) error {
	return list(ctx, c, "probe", tenants, emit)
}

func (c *Client) Reload(ctx context.Context) error {
	_, err := call[empty](ctx, c, "reload", empty{})
	return err
}
