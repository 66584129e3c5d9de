// Package transform turns the events that were collected into those that one sink
// gets: it selects, masks and labels them. The delivery loop and `search --as-sink` share it.
package transform

import (
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/mask"
	"auditshipper/internal/audit/match"
)

// Rules are one sink's. The zero value changes nothing.
type Rules struct {
	Selection match.Selection
	// Mask is nil for a sink that masks nothing.
	Mask   *mask.Options
	Labels audit.Labels
	// TenantLabels is by the tenant's name in the config.
	TenantLabels map[string]audit.Labels
	// CurrentName returns the name in the config for one that an event carries, which may
	// be an earlier one. It may be nil.
	CurrentName func(string) string
}

// IsZero reports whether every event passes as it is.
func (r Rules) IsZero() bool {
	return r.Selection.IsZero() && r.Mask == nil && len(r.Labels)+len(r.TenantLabels) == 0
}

// Transformer applies Rules. It is not safe for concurrent use.
type Transformer struct {
	rules     Rules
	masker    *mask.Masker
	candidate match.Candidate
	tenants   map[string]tenant
}

type tenant struct {
	name   string
	labels audit.Labels
}

// New returns a Transformer.
func New(rules Rules) *Transformer {
	t := &Transformer{rules: rules, tenants: map[string]tenant{}}
	if rules.Mask != nil {
		t.masker = mask.New(*rules.Mask)
	}
	return t
}

func (t *Transformer) tenantOf(event audit.Event) tenant {
	found, known := t.tenants[event.Tenant]
	if !known {
		found.name = event.Tenant
		if t.rules.CurrentName != nil {
			found.name = t.rules.CurrentName(event.Tenant)
		}
		found.labels = t.rules.TenantLabels[found.name].With(t.rules.Labels)
		t.tenants[event.Tenant] = found
	}
	return found
}

// CurrentName returns the name that the event's tenant has in the config.
func (t *Transformer) CurrentName(event audit.Event) string { return t.tenantOf(event).name }

// Selects reports whether the sink gets the event. Selectors see it before it is masked.
func (t *Transformer) Selects(event audit.Event) bool {
	if t.rules.Selection.IsZero() {
		return true
	}
	event.Tenant = t.CurrentName(event)
	t.candidate.Reset(event)
	return t.rules.Selection.Passes(&t.candidate)
}

// Apply masks and labels an event. A masked record is appended to buffer, and points into it.
func (t *Transformer) Apply(event audit.Event, buffer *[]byte) audit.Event {
	event.Labels = t.tenantOf(event).labels
	if t.masker != nil {
		start := len(*buffer)
		*buffer = t.masker.Append(*buffer, event.Record)
		event.ID, event.Record = t.masker.ID(event.ID), (*buffer)[start:len(*buffer):len(*buffer)]
	}
	return event
}

// ID returns the id that Apply gives an event.
func (t *Transformer) ID(id audit.ID) audit.ID {
	if t.masker == nil {
		return id
	}
	return t.masker.ID(id)
}
