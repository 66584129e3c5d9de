package sinks

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
)

// shipment is what is left to do for one batch from the spool.
type shipment struct {
	loop     *Loop
	batch    *checkpoint.Batch
	journal  Journal
	waiting  []audit.Event
	rejected []checkpoint.DeadLetter

	// halved, if above 0, is the most events for the next write.
	halved int
	// strikes counts the writes in a row that were Suspected.
	strikes int
	// refusedAlone holds the events that were, with no other in their write.
	refusedAlone map[audit.ID]bool
}

func (l *Loop) newShipment(batch *checkpoint.Batch) *shipment {
	s := &shipment{loop: l, batch: batch, waiting: batch.Events, refusedAlone: map[audit.ID]bool{}}
	if l.Takes != nil || len(l.early) > 0 {
		s.waiting = slices.DeleteFunc(slices.Clone(s.waiting), s.settleUnsent)
	}
	s.journal = newJournal(l.store, batch, s.waiting)
	return s
}

// settleUnsent reports whether the event is not to be sent.
func (s *shipment) settleUnsent(event audit.Event) bool {
	switch l := s.loop; {
	case l.early[event.ID]:
		delete(l.early, event.ID)
	case !l.takes(event.Tenant):
		s.reject(event, fmt.Sprintf("the tenant %s is no longer among this sink's tenants; add it again and run "+
			"`auditshipper dead-letters retry`, or run `auditshipper dead-letters drop --sink %s`", event.Tenant, l.name))
	default:
		return false
	}
	return true
}

// sendNext sends the leading events. After an error, waiting still holds every
// event that was neither delivered nor rejected.
func (s *shipment) sendNext(ctx context.Context) error {
	err := s.sendLeading(ctx)
	suspected, ok := errors.AsType[*Suspected](err)
	if !ok {
		s.strikes = 0
		return err
	}
	if s.strikes++; s.strikes <= suspected.Patience || !s.findWitness(ctx, suspected) {
		return err
	}
	s.strikes = 0
	if suspected.SinkJudges {
		return s.sendLeading(ctx)
	}
	return s.sift(ctx)
}

// leading counts the events for the next write.
func (s *shipment) leading() int {
	count := len(s.waiting)
	if _, limited := traitsOf(s.loop.sink).(Limited); limited {
		count = audit.Fitting(s.waiting, s.loop.mostEvents, s.loop.mostBytes)
	}
	if s.halved > 0 {
		count = min(count, s.halved)
	}
	return count
}

func (s *shipment) sendLeading(ctx context.Context) error {
	count := s.leading()
	events, rest := s.waiting[:count], s.waiting[count:]
	unsent, err := s.write(ctx, events)
	_, isPartial := errors.AsType[*Partial](err)
	switch {
	case len(unsent) == 0:
		// One huge event must not leave the rest to go one by one.
		s.waiting, s.halved = rest, min(s.halved+(s.halved+1)/2, len(rest))
	case err == nil || isPartial:
		s.waiting = slices.Concat(unsent, rest)
		return err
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

// write makes one write. Unsent events with no error may go again at once.
func (s *shipment) write(ctx context.Context, events []audit.Event) (unsent []audit.Event, err error) {
	if err = s.loop.sink.Write(ctx, Batch{Events: events, Journal: s.journal}); err == nil {
		return nil, nil
	}
	partial, isPartial := errors.AsType[*Partial](err)
	if !isPartial {
		return events, err
	}
	for _, rejection := range partial.Rejected {
		s.reject(events[rejection.Index], rejection.Reason)
	}
	for _, index := range partial.Unsent {
		unsent = append(unsent, events[index])
	}
	if len(unsent) == len(events) || len(unsent) > 0 && partial.Cause != nil {
		return unsent, err
	}
	return unsent, nil
}

func (s *shipment) reject(event audit.Event, reason string) {
	s.rejected = append(s.rejected, checkpoint.DeadLetter{Event: event, Reason: reason, Rejected: time.Now().UTC()})
}
