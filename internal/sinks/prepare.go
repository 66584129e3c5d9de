package sinks

import (
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
)

// prepared is a batch from the spool as its sink is to get it. No event reaches a sink in any other way.
type prepared struct {
	// events are selected, masked and labelled. They last until the next batch is prepared.
	events   []audit.Event
	filtered int
	// rejected are the events of tenants that were removed from the sink.
	rejected []checkpoint.DeadLetter
}

func (l *Loop) prepare(events []audit.Event) (p prepared) {
	if l.Takes == nil && l.Rules.IsZero() {
		return prepared{events: events}
	}
	p.events, l.maskedRecords = slices.Grow(l.preparedEvents[:0], len(events)), l.maskedRecords[:0]
	for _, event := range events {
		switch {
		case !l.transformer.Selects(event):
			p.filtered++
		case !l.takes(event.Tenant):
			event.Record = slices.Clone(event.Record) // A chat sink reads on before it stores its dead letters.
			p.rejected = append(p.rejected, deadLetter(event, fmt.Sprintf("the tenant %s is no longer among this sink's tenants; add it again and run "+
				"`auditshipper dead-letters retry`, or run `auditshipper dead-letters drop --sink %s`", event.Tenant, l.name)))
		default:
			p.events = append(p.events, l.transformer.Apply(event, &l.maskedRecords))
		}
	}
	l.preparedEvents = p.events
	return p
}

// prepareNewest returns some of the newest events behind the batch, which are not yet sent, as the sink is to get them.
func (l *Loop) prepareNewest(batch *checkpoint.Batch) ([]audit.Event, error) {
	events, err := l.store.Newest(batch, func(event audit.Event) bool {
		return l.takes(event.Tenant) && l.transformer.Selects(event) && !l.sentAhead[l.transformer.ID(event.ID)]
	})
	var records []byte
	for i := range events {
		events[i] = l.transformer.Apply(events[i], &records)
	}
	return events, err
}

func deadLetter(event audit.Event, reason string) checkpoint.DeadLetter {
	return checkpoint.DeadLetter{Event: event, Reason: reason, Rejected: time.Now().UTC()}
}
