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
	// longestRun is how many events in a row may be at fault, with none taken
	// between them. More look like an outage, and need another witness.
	longestRun = 32
)

// findWitness reports whether the sink takes some event that is sent alone: one
// of the batch, or else one of the newest that wait behind it.
func (s *shipment) findWitness(ctx context.Context, refusal *Suspected) bool {
	if refusal.Witnessed {
		return true
	}
	waiting := s.waiting.events()
	if len(waiting) == 1 {
		s.refusedAlone[waiting[0].ID] = true
	} else if !refusal.SinkJudges {
		if i := s.likeliest(waiting); s.tryAlone(ctx, waiting[i]) {
			s.waiting = s.loop.inParts(slices.Delete(waiting, i, i+1))
			return true
		}
	}
	l := s.loop
	later, err := l.store.Newest(s.batch)
	later = slices.DeleteFunc(later, func(event audit.Event) bool { return l.early[event.ID] || !l.takes(event.Tenant) })
	if err != nil || len(later) == 0 {
		return false // Reading their own batch will tell what is wrong with the state.
	}
	witness := later[s.likeliest(later)]
	if !s.tryAlone(ctx, witness) {
		return false
	}
	l.early[witness.ID] = true
	return true
}

// likeliest returns the position of the latest event that was not yet tried, or else of any.
func (s *shipment) likeliest(events []audit.Event) int {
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

// culprit is an event that was refused alone, again and again.
type culprit struct {
	event  audit.Event
	reason string
}

// sift halves the leading events, right after a witness was taken, until each is
// delivered or is refused alone.
func (s *shipment) sift(ctx context.Context) (err error) {
	all := s.loop.inParts(s.waiting.events())
	searched, rest := all[:1], all[1:].events()
	// Doubtful culprits have seen no event taken since their first refusal alone.
	var certain, doubtful []culprit
	for refusals := 0; len(searched) > 0; {
		acceptedBefore := s.accepted
		searched, err = s.writeFirst(ctx, searched)
		if err == nil && refusals > 0 {
			// The destination fails by chance, so no refusal proves anything.
			s.waiting = s.loop.inParts(slices.Concat(eventsOf(certain), eventsOf(doubtful), searched.events(), rest))
			return nil
		}
		if s.accepted > acceptedBefore {
			certain, doubtful = append(certain, doubtful...), nil
		}
		if err == nil {
			continue
		}
		if suspected, ok := errors.AsType[*Suspected](err); !ok || suspected.SinkJudges || len(doubtful) == longestRun {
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
		found := culprit{searched[0][0], err.Error() + "; it was refused while other events were taken"}
		if s.refusedAlone[found.event.ID] {
			certain = append(certain, found)
		} else {
			doubtful, s.refusedAlone[found.event.ID] = append(doubtful, found), true
		}
		searched, refusals, err = searched[1:], 0, nil
	}
	if len(searched) == 0 {
		certain, doubtful = append(certain, doubtful...), nil
	}
	for _, c := range certain {
		s.reject(c.event, c.reason)
	}
	s.waiting = s.loop.inParts(slices.Concat(eventsOf(doubtful), searched.events(), rest))
	return err
}

func eventsOf(culprits []culprit) []audit.Event {
	events := make([]audit.Event, len(culprits))
	for i, c := range culprits {
		events[i] = c.event
	}
	return events
}
