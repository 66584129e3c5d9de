package sinks

import (
	"context"
	"errors"
	"slices"

	"auditshipper/internal/audit"
)

// parts holds events in order. Each part is sent in one write, and none is empty.
type parts [][]audit.Event

func (p parts) events() []audit.Event { return slices.Concat(p...) }

func (p parts) eventCount() (count int) {
	for _, part := range p {
		count += len(part)
	}
	return count
}

// replaceFirst puts other parts in the place of the first. It leaves out empty ones.
func (p parts) replaceFirst(others ...[]audit.Event) parts {
	others = slices.DeleteFunc(others, func(part []audit.Event) bool { return len(part) == 0 })
	return append(others, p[1:]...)
}

// halveFirst splits the first part in the middle.
func (p parts) halveFirst() parts {
	middle := len(p[0]) / 2
	return p.replaceFirst(p[0][:middle], p[0][middle:])
}

// splitFirstAround gives one event of the first part a part of its own. The events
// after it are halved too, because Splunk Cloud names the first event of a
// request that is merely too large.
func (p parts) splitFirstAround(index int) parts {
	before, named, after := p[0][:index], p[0][index:index+1], p[0][index+1:]
	return p.replaceFirst(before, named, after[:len(after)/2], after[len(after)/2:])
}

// writeFirst makes one write, and returns the parts that are still to be sent.
// After an error, the first of them holds the events that failed.
//
// A part that is refused is split, and only an event that is refused alone is
// rejected. No event of a refused write counts as delivered, whatever the
// destination may have kept of it.
func (s *shipment) writeFirst(ctx context.Context, p parts) (left parts, err error) {
	events := p[0]
	err = s.loop.sink.Write(ctx, Batch{Events: events, Journal: s.journal})
	if partial, ok := errors.AsType[*Partial](err); ok {
		unsent := s.settle(events, partial)
		if len(unsent) == 0 || len(unsent) < len(events) && partial.Cause == nil {
			err = nil
		}
		return p.replaceFirst(unsent), err
	}
	refusal, refused := asRefusal(err)
	switch {
	case err == nil:
		s.accepted += len(events)
		return p[1:], nil
	case !refused:
		return p, err
	case len(events) == 1:
		s.reject(events[0], refusal.Reason)
		return p[1:], nil
	case refusal.Index != nil && 0 <= *refusal.Index && *refusal.Index < len(events):
		return p.splitFirstAround(*refusal.Index), nil
	}
	return p.halveFirst(), nil
}

func asRefusal(err error) (*Refusal, bool) {
	if errors.Is(err, ErrTooLarge) {
		return &Refusal{Reason: err.Error()}, true
	}
	return errors.AsType[*Refusal](err)
}

// settle records what became of each event of a write, and returns those to send again.
func (s *shipment) settle(events []audit.Event, partial *Partial) (unsent []audit.Event) {
	for _, rejection := range partial.Rejected {
		s.reject(events[rejection.Index], rejection.Reason)
	}
	for _, index := range partial.Unsent {
		unsent = append(unsent, events[index])
	}
	s.accepted += len(events) - len(partial.Rejected) - len(unsent)
	return unsent
}
