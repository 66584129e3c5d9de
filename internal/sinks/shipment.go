package sinks

import (
	"context"
	"errors"
	"slices"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
)

// shipment is what is left to do for one batch from the spool.
type shipment struct {
	waiting  []audit.Event
	rejected []checkpoint.DeadLetter

	mostEvents, mostBytes int
	// halved, if above 0, is the most events for the next write.
	halved int
}

// sendNext makes one write. After an error, waiting still holds every event
// that was neither delivered nor rejected.
func (s *shipment) sendNext(ctx context.Context, sink Sink, journal Journal) error {
	count := len(s.waiting)
	if _, limited := sink.(Limited); limited {
		count = audit.Fitting(s.waiting, s.mostEvents, s.mostBytes)
	}
	if s.halved > 0 {
		count = min(count, s.halved)
	}
	events, rest := s.waiting[:count], s.waiting[count:]
	err := sink.Write(ctx, Batch{Events: events, Journal: journal})
	partial, isPartial := errors.AsType[*Partial](err)
	switch {
	case err == nil:
		// One huge event must not leave the rest to go one by one.
		s.waiting, s.halved = rest, min(s.halved+(s.halved+1)/2, len(rest))
	case isPartial:
		for _, rejection := range partial.Rejected {
			s.reject(events[rejection.Index], rejection.Reason)
		}
		unsent := make([]audit.Event, len(partial.Unsent))
		for i, index := range partial.Unsent {
			unsent[i] = events[index]
		}
		s.waiting = slices.Concat(unsent, rest)
		if len(unsent) == count || len(unsent) > 0 && partial.Cause != nil {
			return err
		}
	case !errors.Is(err, ErrTooLarge):
		return err
	case count > 1:
		s.halved = count / 2
	default:
		s.reject(events[0], err.Error())
		s.waiting, s.halved = rest, 0
	}
	return nil
}

func (s *shipment) reject(event audit.Event, reason string) {
	s.rejected = append(s.rejected, checkpoint.DeadLetter{Event: event, Reason: reason, Rejected: time.Now().UTC()})
}
