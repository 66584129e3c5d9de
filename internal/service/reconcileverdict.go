package service

import (
	"slices"

	"auditshipper/internal/service/reconcile"
)

// Commands lists what to run, in order, to bring back the records that are missing.
func (r Reconciliation) Commands() []string {
	var advice reconcile.Advice
	for _, tenant := range r.Tenants {
		advice.Add(tenant.Name, tenant.Days)
	}
	return advice.Commands()
}

// Verdict sums the result up in a sentence or two. It is for a result with no Commands.
func (r Reconciliation) Verdict() string {
	switch {
	case !r.OK && slices.ContainsFunc(r.Tenants, func(t TenantComparison) bool { return t.Error != "" }):
		return "FAILED: not all could be compared."
	case !r.OK:
		return "FAILED: an archive lacks records that the API no longer has. Only a mirror or a backup can bring them back."
	case slices.ContainsFunc(r.Tenants, func(t TenantComparison) bool { return t.NoRecords || t.GivenUp != nil }):
		return "No record was found missing, but see what could not be compared."
	case r.anyDay(func(day reconcile.Day) bool { return day.Withdrawn > 0 }):
		return "No record was found missing, but the API has withdrawn some, so it may be hiding others of those days."
	case r.anyDay(func(day reconcile.Day) bool { return day.Changed > 0 }):
		return "No record was found missing, but some have changed since they were collected. A backfill ships their new forms."
	case len(r.Sinks) > 0:
		return "All is collected, but not all is delivered."
	}
	return "Nothing is missing."
}

func (r Reconciliation) anyDay(is func(reconcile.Day) bool) bool {
	return slices.ContainsFunc(r.Tenants, func(t TenantComparison) bool { return slices.ContainsFunc(t.Days, is) })
}
