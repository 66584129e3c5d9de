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
	loop    *Loop
	batch   *checkpoint.Batch
	journal Journal
	waiting parts
	// accepted counts the events that the destination took in writeFirst.
	accepted int
	rejected []checkpoint.DeadLetter

	// strikes counts the writes in a row that were Suspected.
	strikes int
	// refusedAlone holds the events that were, with no other in their write.
	refusedAlone map[audit.ID]bool
}

func (l *Loop) newShipment(batch *checkpoint.Batch) *shipment {
	s := &shipment{loop: l, batch: batch, refusedAlone: map[audit.ID]bool{}}
	events := batch.Events
	if l.Takes != nil || len(l.early) > 0 {
		events = slices.DeleteFunc(slices.Clone(events), s.settleUnsent)
	}
	s.waiting, s.journal = l.inParts(events), newJournal(l.store, batch, events)
	return s
}

// inParts divides events into the largest writes that the sink takes.
func (l *Loop) inParts(events []audit.Event) (p parts) {
	_, limited := traitsOf(l.sink).(Limited)
	for len(events) > 0 {
		count := len(events)
		if limited {
			count = audit.Fitting(events, l.mostEvents, l.mostBytes)
		}
		p, events = append(p, events[:count]), events[count:]
	}
	return p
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

// sendNext sends the first part. After an error, waiting still holds every
// event that was neither delivered nor rejected.
func (s *shipment) sendNext(ctx context.Context) (err error) {
	s.waiting, err = s.writeFirst(ctx, s.waiting)
	suspected, ok := errors.AsType[*Suspected](err)
	if !ok {
		s.strikes = 0
		return err
	}
	s.strikes++
	if s.strikes <= suspected.Patience || !s.findWitness(ctx, suspected) {
		return err
	}
	s.strikes = 0
	if suspected.SinkJudges {
		s.waiting, err = s.writeFirst(ctx, s.waiting)
		return err
	}
	return s.sift(ctx)
}

func (s *shipment) reject(event audit.Event, reason string) {
	s.rejected = append(s.rejected, checkpoint.DeadLetter{Event: event, Reason: reason, Rejected: time.Now().UTC()})
}
