// Package digest sums up any number of events for a person to read, in bounded memory.
// For example, 10,000 deletions become one Group, with their count, their times,
// and a few of their addresses and objects.
package digest

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/cli/display"
)

const (
	// maxGroups is far more than a message can list. The events of further groups are only counted.
	maxGroups = 10_000
	// maxValueLength is in characters.
	maxValueLength           = 100
	maxAddresses, maxObjects = 5, 3
)

// Span is a count of events, and the times of the first and the last.
type Span struct {
	Count       int
	First, Last time.Time
}

func (s *Span) add(at time.Time) {
	if s.Count == 0 || at.Before(s.First) {
		s.First = at
	}
	if s.Count == 0 || at.After(s.Last) {
		s.Last = at
	}
	s.Count++
}

// Group is what one user did in one tenant with one action. Its texts are short, and on one line.
type Group struct {
	Span
	Tenant, User, Action string
	Labels               audit.Labels
	// Failed counts the events whose status says so.
	Failed             int
	Addresses, Objects Examples
}

// Examples are the first few distinct values.
type Examples struct {
	Values []string
	// More is whether there were others.
	More bool
}

func (e *Examples) add(value string, limit int) {
	switch {
	case value == "" || slices.Contains(e.Values, value):
	case len(e.Values) < limit:
		e.Values = append(e.Values, value)
	default:
		e.More = true
	}
}

// Digest sums up events. The zero value is ready.
type Digest struct {
	// Span covers all events, listed or not.
	Span
	// Old counts the events that are too old to list.
	Old int

	groups    map[groupKey]*Group
	tenants   map[string]bool
	candidate match.Candidate
}

type groupKey struct{ tenant, user, action string }

// Add takes an event. One from before oldest is only counted.
func (d *Digest) Add(event audit.Event, oldest time.Time) {
	if d.groups == nil {
		d.groups, d.tenants = map[groupKey]*Group{}, map[string]bool{}
	}
	d.add(event.Time)
	d.tenants[event.Tenant] = true
	if event.Time.Before(oldest) {
		d.Old++
		return
	}
	d.candidate.Reset(event)
	fields := d.candidate.Fields()
	user, action := shown(fields.Text(audit.ActionUser)), shown(format.Action(fields))
	key := groupKey{event.Tenant, strings.ToLower(user), strings.ToLower(action)}
	group := d.groups[key]
	if group == nil {
		if len(d.groups) == maxGroups {
			return
		}
		group = &Group{Tenant: event.Tenant, User: user, Action: action, Labels: event.Labels}
		d.groups[key] = group
	}
	group.add(event.Time)
	if format.Failed(fields) {
		group.Failed++
	}
	for _, found := range d.candidate.Addresses() {
		group.Addresses.add(found.Addr().String(), maxAddresses)
	}
	if !group.Objects.More {
		group.Objects.add(objectOf(fields), maxObjects)
	}
}

// objectOf returns a text such as "Finance (7 years → 90 days)".
func objectOf(fields *audit.Fields) string {
	object, before, after := shown(fields.Text(audit.ObjectName)), shown(fields.Text(audit.PreviousValue)), shown(fields.Text(audit.CurrentValue))
	if before == "" && after == "" {
		return object
	}
	return strings.TrimSpace(object + " (" + cmp.Or(before, "none") + " → " + cmp.Or(after, "none") + ")")
}

func shown(text []byte) string {
	const maxBytes = 4 * (maxValueLength + 1)
	return display.Cut(display.Line(string(format.Prefix(bytes.TrimSpace(text), maxBytes))), maxValueLength)
}

// Groups returns the largest first.
func (d *Digest) Groups() []*Group {
	return slices.SortedFunc(maps.Values(d.groups), func(a, b *Group) int {
		return cmp.Or(b.Count-a.Count, a.First.Compare(b.First), cmp.Compare(a.Tenant, b.Tenant), cmp.Compare(a.User, b.User), cmp.Compare(a.Action, b.Action))
	})
}

// Tenants names those that have events in the digest.
func (d *Digest) Tenants() []string { return slices.Sorted(maps.Keys(d.tenants)) }
