package sinks

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"auditshipper/internal/audit"
)

// A 400 may mean that one event is bad, or that the whole destination is. To find
// out, the loop sends one other event alone, as a probe. An event is a poison
// event, and becomes a dead letter, only after all of these steps:
//
//  1. A write that held it failed with an Ambiguous error.
//  2. The destination then accepted a probe event.
//  3. The event was then refused alone several times in a row.
const (
	// refusalsAlone is high enough to get past a few broken servers behind a load balancer.
	refusalsAlone = 5
	// maxPoisonRun is how many events in a row may be poison, with none accepted
	// between them. More look like an outage, and need another probe event.
	maxPoisonRun = 32
)

// probeAccepted reports whether the sink accepts a probe event. It tries an event
// of the batch first, and then one of the newest in the spool.
func (s *shipment) probeAccepted(ctx context.Context, failure *Ambiguous) bool {
	if failure.OthersAccepted {
		return true
	}
	waiting := s.waiting.events()
	if len(waiting) == 1 {
		s.refusedAlone[waiting[0].ID] = true
	} else if !failure.SinkDecides {
		if i := s.bestProbe(waiting); s.tryAlone(ctx, waiting[i]) {
			s.waiting = s.loop.inParts(slices.Delete(waiting, i, i+1))
			return true
		}
	}
	l := s.loop
	later, err := l.prepareNewest(s.batch)
	if err != nil || len(later) == 0 {
		return false // Reading their own batch will tell what is wrong with the state.
	}
	probe := later[s.bestProbe(later)]
	if !s.tryAlone(ctx, probe) {
		return false
	}
	l.sentAhead[probe.ID] = true
	return true
}

// bestProbe returns the index of the latest event that was not yet refused alone.
// If all were, it picks one at random.
func (s *shipment) bestProbe(events []audit.Event) int {
	best := -1
	for i := range events {
		if !s.refusedAlone[events[i].ID] && (best < 0 || !events[i].Time.Before(events[best].Time)) {
			best = i
		}
	}
	if best < 0 {
		return rand.IntN(len(events))
	}
	return best
}

func (s *shipment) tryAlone(ctx context.Context, event audit.Event) (taken bool) {
	err := s.loop.sink.Write(ctx, Batch{Events: []audit.Event{event}, Journal: s.journal})
	if err != nil {
		s.refusedAlone[event.ID] = true
	}
	return err == nil
}

// poisonEvent is an event that was refused alone, again and again.
type poisonEvent struct {
	event  audit.Event
	reason string
}

// isolatePoison runs right after a probe event was accepted. It halves the first
// part until each event is either delivered or refused alone.
func (s *shipment) isolatePoison(ctx context.Context) (err error) {
	all := s.loop.inParts(s.waiting.events())
	searched, rest := all[:1], all[1:].events()
	// A poison event is confirmed once another event is accepted after its first
	// refusal alone, or when the search ends without looking like an outage.
	var confirmed, unconfirmed []poisonEvent
	for refusals := 0; len(searched) > 0; {
		acceptedBefore := s.accepted
		searched, err = s.writeFirst(ctx, searched)
		if err == nil && refusals > 0 {
			// The same write failed and then passed, so the failures prove nothing.
			s.waiting = s.loop.inParts(slices.Concat(eventsOf(confirmed), eventsOf(unconfirmed), searched.events(), rest))
			return nil
		}
		if s.accepted > acceptedBefore {
			confirmed, unconfirmed = append(confirmed, unconfirmed...), nil
		}
		if err == nil {
			continue
		}
		if ambiguous, ok := errors.AsType[*Ambiguous](err); !ok || ambiguous.SinkDecides || len(unconfirmed) == maxPoisonRun {
			break
		}
		if len(searched[0]) > 1 {
			searched = searched.halveFirst()
			continue
		}
		refusals++
		if refusals < refusalsAlone {
			continue
		}
		found := poisonEvent{searched[0][0], err.Error() + "; it was refused while other events were taken"}
		if s.refusedAlone[found.event.ID] {
			confirmed = append(confirmed, found)
		} else {
			unconfirmed = append(unconfirmed, found)
			s.refusedAlone[found.event.ID] = true
		}
		searched, refusals, err = searched[1:], 0, nil
	}
	if len(searched) == 0 {
		confirmed, unconfirmed = append(confirmed, unconfirmed...), nil
	}
	for _, poison := range confirmed {
		s.reject(poison.event, poison.reason)
	}
	s.waiting = s.loop.inParts(slices.Concat(eventsOf(unconfirmed), searched.events(), rest))
	return err
}

func eventsOf(found []poisonEvent) []audit.Event {
	events := make([]audit.Event, len(found))
	for i, poison := range found {
		events[i] = poison.event
	}
	return events
}
