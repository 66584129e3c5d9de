package sinks

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"auditshipper/internal/audit"
)

// A refusal is about an event only if the destination takes others meanwhile. So
// an event becomes a dead letter when it was refused, a witness was then taken,
// and it was then refused alone several times in a row.
const (
	// refusalsAlone outlasts a load balancer's round of a few broken servers.
	refusalsAlone = 5
	// maxPoisonRun is how many events in a row may be at fault, with none taken
	// between them. More look like an outage, and need another witness.
	maxPoisonRun = 32
)

// probeAccepted reports whether the sink takes some event that is sent alone: one
// of the batch, or else one of the newest that wait behind it.
func (s *shipment) probeAccepted(ctx context.Context, refusal *Ambiguous) bool {
	if refusal.OthersAccepted {
		return true
	}
	waiting := s.waiting.events()
	if len(waiting) == 1 {
		s.refusedAlone[waiting[0].ID] = true
	} else if !refusal.SinkDecides {
		if i := s.bestProbe(waiting); s.tryAlone(ctx, waiting[i]) {
			s.waiting = s.loop.inParts(slices.Delete(waiting, i, i+1))
			return true
		}
	}
	l := s.loop
	later, err := l.store.Newest(s.batch)
	later = slices.DeleteFunc(later, func(event audit.Event) bool { return l.sentAhead[event.ID] || !l.takes(event.Tenant) })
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

// bestProbe returns the position of the latest event that was not yet tried, or else of any.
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

// isolatePoison halves the leading events, right after a witness was taken, until each is
// delivered or is refused alone.
func (s *shipment) isolatePoison(ctx context.Context) (err error) {
	all := s.loop.inParts(s.waiting.events())
	searched, rest := all[:1], all[1:].events()
	// Doubtful culprits have seen no event taken since their first refusal alone.
	var confirmed, unconfirmed []poisonEvent
	for refusals := 0; len(searched) > 0; {
		acceptedBefore := s.accepted
		searched, err = s.writeFirst(ctx, searched)
		if err == nil && refusals > 0 {
			// The destination fails by chance, so no refusal proves anything.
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
			unconfirmed, s.refusedAlone[found.event.ID] = append(unconfirmed, found), true
		}
		searched, refusals, err = searched[1:], 0, nil
	}
	if len(searched) == 0 {
		confirmed, unconfirmed = append(confirmed, unconfirmed...), nil
	}
	for _, c := range confirmed {
		s.reject(c.event, c.reason)
	}
	s.waiting = s.loop.inParts(slices.Concat(eventsOf(unconfirmed), searched.events(), rest))
	return err
}

func eventsOf(found []poisonEvent) []audit.Event {
	events := make([]audit.Event, len(found))
	for i, c := range found {
		events[i] = c.event
	}
	return events
}
