package service

import (
	"context"
	"fmt"

	"auditshipper/internal/audit"
	"auditshipper/internal/replay"
)

// ReplayRequest asks for archived events to be sent to a sink. Its range may
// have open ends, and its tenants need not be in the config.
type ReplayRequest struct {
	Selection
	// Dir is absolute.
	Dir  string `json:"dir"`
	Sink string `json:"sink"`
	// SkipDamaged sends what is sound although something else is not.
	SkipDamaged bool `json:"skip_damaged"`
}

// ReplaySummary is what a replay did. With Faults, it may have sent nothing.
type ReplaySummary struct {
	Read   int            `json:"read"`
	Faults []replay.Fault `json:"faults"`
	Sinks  []SinkSummary  `json:"sinks"`
}

// Replay sends archived events to a sink, without calling the API.
func (s *Service) Replay(ctx context.Context, request ReplayRequest, onProgress func(Progress)) (summary ReplaySummary, err error) {
	u, end := s.beginJob()
	defer end()
	sink, err := u.sinkNamed(request.Sink)
	if err != nil {
		return summary, err
	}
	source, err := replay.Open(request.Dir, s.isDaemon())
	if err != nil {
		return summary, err
	}
	owners, err := s.owners(u)
	if err != nil {
		return summary, err
	}
	if err := source.Select(request.Range.From, request.Range.To, request.Tenants, sink, owners); err != nil {
		return summary, fmt.Errorf("%w: %w", ErrUsage, err)
	}
	source.OnProgress = func(fraction float64, read int) { onProgress(Progress{fraction, read}) }
	summary.Sinks = []SinkSummary{}
	if summary.Faults, err = source.Check(ctx); err != nil || len(summary.Faults) > 0 && !request.SkipDamaged {
		return summary, err
	}
	summary.Sinks, err = s.runJob(ctx, u, request.RetryFor, []string{sink.Name}, func(ctx context.Context) (err error) {
		summary.Read, err = source.Run(ctx, func(events []audit.Event) error {
			if err := u.gate.Wait(ctx); err != nil {
				return err
			}
			return s.store.Enqueue(sink.Name, events)
		})
		return err
	})
	u.sealRefilled(ctx, sink.Name, summary.Sinks)
	return summary, err
}
