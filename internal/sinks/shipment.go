package sinks

import (
	"context"
	"errors"
	"slices"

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
	filtered int
	rejected []checkpoint.DeadLetter
	// originals finds the batch's events by the ids that the sink sees. It is made for the first dead letter.
	originals map[audit.ID]audit.Event

	// ambiguousFailures counts the writes in a row that failed with an Ambiguous error.
	ambiguousFailures int
	// refusedAlone holds the events that failed in a write of their own.
	refusedAlone map[audit.ID]bool
}

func (l *Loop) newShipment(batch *checkpoint.Batch) *shipment {
	prepared := l.prepare(batch.Events)
	s := &shipment{loop: l, batch: batch, filtered: prepared.filtered, rejected: prepared.rejected, refusedAlone: map[audit.ID]bool{}}
	events := prepared.events
	if len(l.sentAhead) > 0 {
		events = slices.DeleteFunc(slices.Clone(events), l.wasSentAhead)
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

// wasSentAhead reports, once, whether the event went out as a probe.
func (l *Loop) wasSentAhead(event audit.Event) bool {
	sent := l.sentAhead[event.ID]
	delete(l.sentAhead, event.ID)
	return sent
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

// reject keeps the event as it was collected, so that a retry gets the rules of its own time, and gets them once.
func (s *shipment) reject(sent audit.Event, reason string) {
	if s.originals == nil {
		s.originals = map[audit.ID]audit.Event{}
		for _, event := range s.batch.Events {
			s.originals[s.loop.transformer.ID(event.ID)] = event
		}
	}
	s.rejected = append(s.rejected, deadLetter(s.originals[sent.ID], reason))
}
