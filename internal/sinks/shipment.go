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

	// ambiguousFailures counts the writes in a row that failed with an Ambiguous error.
	ambiguousFailures int
	// refusedAlone holds the events that failed in a write of their own.
	refusedAlone map[audit.ID]bool
}

func (l *Loop) newShipment(batch *checkpoint.Batch) *shipment {
	s := &shipment{loop: l, batch: batch, refusedAlone: map[audit.ID]bool{}}
	events := batch.Events
	if l.Takes != nil || len(l.sentAhead) > 0 {
		events = slices.DeleteFunc(slices.Clone(events), s.skip)
	}
	s.waiting, s.journal = l.inParts(events), newJournal(l.store, batch, events)
	return s
}

// inParts divides events into the largest writes that the sink takes.
func (l *Loop) inParts(events []audit.Event) (p parts) {
	_, limited := unwrap(l.sink).(Limited)
	for len(events) > 0 {
		count := len(events)
		if limited {
			count = audit.Fitting(events, l.maxEvents, l.maxBytes)
		}
		p, events = append(p, events[:count]), events[count:]
	}
	return p
}

// skip reports whether the event must not be sent: it went ahead as a probe, or
// its tenant was removed from the sink. In the second case it becomes a dead letter.
func (s *shipment) skip(event audit.Event) bool {
	l := s.loop
	switch {
	case l.sentAhead[event.ID]:
		delete(l.sentAhead, event.ID)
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
	ambiguous, ok := errors.AsType[*Ambiguous](err)
	if !ok {
		s.ambiguousFailures = 0
		return err
	}
	s.ambiguousFailures++
	if s.ambiguousFailures <= ambiguous.RetryBudget || !s.probeAccepted(ctx, ambiguous) {
		return err
	}
	s.ambiguousFailures = 0
	if ambiguous.SinkDecides {
		s.waiting, err = s.writeFirst(ctx, s.waiting)
		return err
	}
	return s.isolatePoison(ctx)
}

func (s *shipment) reject(event audit.Event, reason string) {
	s.rejected = append(s.rejected, checkpoint.DeadLetter{Event: event, Reason: reason, Rejected: time.Now().UTC()})
}
