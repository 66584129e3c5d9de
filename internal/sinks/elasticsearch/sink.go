package elasticsearch

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
)

type sink struct {
	cluster  *cluster
	target   target
	template bool
	log      *zap.Logger
	// bulks take turns: one is built while the server works on the other.
	bulks  [2]bulk
	probes probes
	// rolled is what an alias's indices are called before their number, once a reply has told.
	rolled string
	// overlapsLogged is whether the log has named the templates that compete with ours.
	overlapsLogged bool
	// upgradeAfter spaces out the attempts at an upgrade that the cluster refuses.
	upgradeAfter time.Time
}

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	// Each time, since a cluster that was rebuilt or tidied would guess a mapping.
	if err := s.ensureTemplate(ctx); err != nil {
		return err
	}
	rolled := s.rolled
	b := s.newBatchResult(batch.Events)
	sent, err := s.postAll(ctx, batch.Events, b.settle)
	if sent == 0 {
		return err
	}
	// A request that is too large is split once it leads a batch.
	if err != nil && !errors.Is(err, sinks.ErrTooLarge) {
		b.outcome.Cause = err
	}
	if b.outcome.Cause == nil {
		b.retryWithProbes(ctx)
	}
	if s.rolled != rolled {
		_ = s.ensureTemplate(ctx) // The next write meets the same error.
	}
	return b.finish(sent)
}

// postAll hands each result to settle, and makes no further request once that
// has returned false. It returns how many of the events have had a result.
func (s *sink) postAll(ctx context.Context, events []audit.Event, settle func(position int, r result) (goOn bool)) (sent int, err error) {
	defer func() { s.bulks[0].events, s.bulks[1].events = nil, nil }()
	names := s.target.newNamer()
	current, next := &s.bulks[0], &s.bulks[1]
	current.fill(events, names)
	for goOn := true; sent < len(events) && goOn; current, next = next, current {
		built := make(chan struct{})
		go func(rest []audit.Event) {
			defer close(built)
			next.fill(rest, names)
		}(events[sent+len(current.events):])
		items, err := s.post(ctx, current)
		<-built
		if err != nil {
			return sent, err
		}
		for i, item := range items {
			goOn = settle(sent+i, item.Create) && goOn
		}
		sent += len(items)
	}
	return sent, nil
}

func (s *sink) Close() error { return s.cluster.client.Close() }
