package daemon

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/audit"
	"auditshipper/internal/config"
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
	Read   int             `json:"read"`
	Faults []archive.Fault `json:"faults"`
	Sinks  []SinkSummary   `json:"sinks"`
}

func (s *Service) replay(ctx context.Context, request ReplayRequest, onProgress func(Progress)) (summary ReplaySummary, err error) {
	u, end := s.beginJob()
	defer end()
	sink, err := u.sinkNamed(request.Sink)
	if err != nil {
		return summary, err
	}
	reader, err := archive.Open(request.Dir)
	if err != nil && s.isDaemon() && !errors.Is(err, archive.ErrNewer) {
		err = fmt.Errorf("%w. The daemon reads the archive, and its sandbox may hide /home and /tmp", err)
	}
	if err != nil {
		return summary, err
	}
	selection := archive.Selection{From: request.Range.From, To: request.Range.To}
	if selection.Tenants, err = replayedTenants(reader, request.Tenants, sink); err != nil {
		return summary, err
	}
	// Checking is about a tenth of the work.
	progress := func(from, share float64) archive.Progress {
		var last time.Time
		return func(fraction float64, _ int) {
			if time.Since(last) > 50*time.Millisecond {
				last = time.Now()
				onProgress(Progress{from + share*fraction, summary.Read})
			}
		}
	}
	replay, err := reader.PrepareReplay(ctx, selection, progress(0, 0.1))
	if summary.Faults, summary.Sinks = replay.Faults, []SinkSummary{}; err != nil || len(replay.Faults) > 0 && !request.SkipDamaged {
		return summary, err
	}
	summary.Sinks, err = s.runJob(ctx, u, request.RetryFor, []string{sink.Name}, func(ctx context.Context) error {
		feed := feeder{Service: s, setup: u, sink: sink.Name}
		err := replay.Run(ctx, func(event audit.Event, _ []byte) error {
			summary.Read++
			return feed.add(ctx, event)
		}, progress(0.1, 0.9))
		if err != nil {
			return err
		}
		return feed.flush(ctx)
	})
	return summary, err
}

// replayedTenants keeps a tenant's events from a sink that is not meant for them.
func replayedTenants(reader *archive.Reader, wanted []string, sink config.Sink) ([]string, error) {
	for _, name := range wanted {
		if err := reader.RequireTenant(name); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrUsage, err)
		}
		if !sink.Takes(name) {
			return nil, fmt.Errorf("%w: the sink %s takes only %s; add %s to its tenants", ErrUsage, sink.Name, strings.Join(sink.Tenants, ", "), name)
		}
	}
	if len(wanted) == 0 {
		return sink.Tenants, nil
	}
	return wanted, nil
}

// feeder puts events into the spool for one sink, in large commits.
type feeder struct {
	*Service
	setup  *setup
	sink   string
	events []audit.Event
	size   int
}

func (f *feeder) add(ctx context.Context, event audit.Event) error {
	const commitBytes = 4 << 20
	event.Record = slices.Clone(event.Record)
	if f.events, f.size = append(f.events, event), f.size+len(event.Record); f.size < commitBytes {
		return nil
	}
	return f.flush(ctx)
}

func (f *feeder) flush(ctx context.Context) error {
	if err := f.setup.gate.Wait(ctx); err != nil {
		return err
	}
	err := f.store.Enqueue(f.sink, f.events)
	f.events, f.size = f.events[:0], 0
	return err
}
