package poller

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/condition"
	"auditshipper/internal/coverage"
)

// Problem says that collecting works, but that the tenant may not be complete.
// It lasts until the API recovers, or until Accept.
type Problem struct {
	Gaps coverage.Gaps
	text string
}

func (e *Problem) Error() string { return e.text }

// Confirmation is something other than a gap that waits for Accept.
type Confirmation struct{ Waiting, Effect string }

func (t Tenant) acceptCommand() string { return "`auditshipper accept --tenant " + t.Name + "`" }

func (t Tenant) otherTenantError() error {
	return fmt.Errorf("%w. %s", ErrOtherTenant, t.mismatch().Fix)
}

// Problem returns what the state says is wrong with the tenant, or nil.
func (p *Poller) Problem(t *checkpoint.Tenant) error {
	if t.Mismatch.Blocks(p.Tenant.scope()) {
		return p.Tenant.otherTenantError()
	}
	return p.problemOf(t.OpenGaps(), shortfalls(t))
}

func (p *Poller) problemOf(gaps coverage.Gaps, shortfalls []Confirmation) error {
	var texts []string
	for _, c := range p.Tenant.incompleteness(gaps, shortfalls) {
		if c.Code == condition.SourceShrank {
			c.Message = "source_shrank: " + c.Message
		}
		texts = append(texts, c.Text())
	}
	if texts == nil {
		return nil
	}
	return &Problem{gaps, strings.Join(texts, ". Also, ")}
}

// shortfalls lists the ways in which the API shows less than before, the worse first.
func shortfalls(t *checkpoint.Tenant) (waiting []Confirmation) {
	if t.Blank != nil && !t.Blank.Accepted {
		waiting = append(waiting, Confirmation{
			"the API shows no record at all, not even a known one. That is harmless if the tenant is so idle that all its records have aged out",
			"this is not reported again, and days settle once a record shows",
		})
	}
	dates := slices.DeleteFunc(slices.Sorted(maps.Keys(t.Shrunk)), func(date string) bool { return t.Shrunk[date].Accepted })
	if len(dates) == 0 {
		return waiting
	}
	first, others := t.Shrunk[dates[0]], ""
	if len(dates) > 1 {
		others = fmt.Sprintf(", and fewer than before on other days up to %s (%d days in all)", dates[len(dates)-1], len(dates))
	}
	return append(waiting, Confirmation{
		fmt.Sprintf("the API shows fewer records than before: %d of %d on %s%s. That is harmless if one product keeps its records for a shorter time than the others",
			first.Records, first.Highest, dates[0], others),
		"those days can settle at the next sweep, and their seals count the missing records as withdrawn",
	})
}

// Accept gives up the tenant's gaps, and confirms all else that waits. It returns
// both. With dryRun it only returns them.
func (p *Poller) Accept(dryRun bool) (gaps coverage.Gaps, confirmations []Confirmation, err error) {
	accept := func(t *checkpoint.Tenant) {
		gaps, confirmations = t.OpenGaps(), shortfalls(t)
		if t.Mismatch.Blocks(p.Tenant.scope()) {
			t.Mismatch.Accepted = true
			confirmations = append(confirmations, Confirmation{ErrOtherTenant.Error(), "whatever it shows is collected from start on, under this tenant's name"})
		}
		for _, gap := range gaps {
			t.GivenUp = t.GivenUp.With(gap)
			t.Read.Add(gap.Range, gap.Filter, t.Scope.Filters())
		}
		t.Gaps, t.Lost = nil, nil
		moveMark(t)
		for date, shortfall := range t.Shrunk {
			shortfall.Accepted = true
			t.Shrunk[date] = shortfall
		}
		if t.Blank != nil {
			t.Blank.Accepted, t.Stopped = true, nil
		}
	}
	state, err := p.store.Tenant(p.Tenant.API.TenantID)
	accept(&state)
	if err == nil && !dryRun && len(gaps)+len(confirmations) > 0 {
		_, err = p.store.UpdateTenant(p.Tenant.API.TenantID, accept)
	}
	return gaps, confirmations, err
}
