package sinks

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/transform"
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

// preparer prepares a share of each batch, and keeps its memory for the next.
type preparer struct {
	prepared
	transformer   *transform.Transformer
	maskedRecords []byte
}

// prepare shares a large batch among cores, since one loop is the bottleneck of a backfill.
func (l *Loop) prepare(events []audit.Event) (all prepared) {
	if len(events) == 0 || l.Takes == nil && l.Rules.IsZero() {
		return prepared{events: events}
	}
	const minShare, maxShares = 1000, 4
	shareSize := max(minShare, (len(events)+maxShares-1)/maxShares)
	shares := slices.Collect(slices.Chunk(events, shareSize))
	for len(l.preparers) < len(shares) {
		l.preparers = append(l.preparers, &preparer{transformer: transform.New(l.Rules)})
	}
	var working sync.WaitGroup
	for i, share := range shares {
		working.Go(func() { l.prepareShare(l.preparers[i], share) })
	}
	working.Wait()
	all.events = l.preparedEvents[:0]
	for _, p := range l.preparers[:len(shares)] {
		all.events, all.rejected = append(all.events, p.events...), append(all.rejected, p.rejected...)
		all.filtered += p.filtered
	}
	l.preparedEvents = all.events
	return all
}

func (l *Loop) prepareShare(p *preparer, events []audit.Event) {
	p.prepared, p.maskedRecords = prepared{events: p.events[:0]}, p.maskedRecords[:0]
	for _, event := range events {
		switch {
		case !p.transformer.Selects(event):
			p.filtered++
		case !l.takes(event.Tenant):
			event.Record = slices.Clone(event.Record) // A chat sink reads on before it stores its dead letters.
			p.rejected = append(p.rejected, deadLetter(event, fmt.Sprintf("the tenant %s is no longer among this sink's tenants; add it again and run "+
				"`auditshipper dead-letters retry`, or run `auditshipper dead-letters drop --sink %s`", event.Tenant, l.name)))
		default:
			p.events = append(p.events, p.transformer.Apply(event, &p.maskedRecords))
		}
	}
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
