package checkpoint

import (
	"slices"
	"time"

	"auditshipper/internal/coverage"
)

// Doubts are what keeps a tenant from being complete, beside the ranges that cannot be read.
// Each lasts until the API recovers or the operator accepts it.
type Doubts struct {
	// Shrunk holds the days of which the API shows fewer records than before, by their date.
	Shrunk map[string]Shortfall `json:"shrunk,omitempty"`
	// Blank is set while the API shows no record at all, though some are known.
	Blank *Shortfall `json:"blank,omitempty"`
	// Stopped is a long time without collecting, which the next sweep must judge.
	// Lost is what the API had dropped by then.
	Stopped coverage.Set `json:"stopped,omitempty"`
	Lost    coverage.Set `json:"lost,omitempty"`
	// Mismatch is set while new credentials show none of the known records.
	Mismatch *Mismatch `json:"mismatch,omitempty"`
}

// Shortfall says that the API shows Records where it has shown Highest.
type Shortfall struct {
	Since    time.Time `json:"since"`
	Records  int       `json:"records,omitempty"`
	Highest  int       `json:"highest,omitempty"`
	Accepted bool      `json:"accepted,omitempty"`
}

// Mismatch names credentials that may be another customer's.
type Mismatch struct {
	API      string `json:"api"`
	ClientID string `json:"client_id"`
	Accepted bool   `json:"accepted,omitempty"`
}

// Of reports whether there is a mismatch, and it is about the scope's credentials.
func (m *Mismatch) Of(scope Scope) bool {
	return m != nil && m.API == scope.API && m.ClientID == scope.ClientID
}

// Blocks reports whether the scope's credentials wait for the operator.
func (m *Mismatch) Blocks(scope Scope) bool { return m.Of(scope) && !m.Accepted }

// Allows reports whether the operator has accepted the scope's credentials.
func (m *Mismatch) Allows(scope Scope) bool { return m.Of(scope) && m.Accepted }

// OpenGaps lists the gaps, with the history that was lost at the source.
func (t *Tenant) OpenGaps() coverage.Gaps {
	const reason = "collecting had stopped for longer than the API keeps records"
	gaps := slices.Clone(t.Gaps)
	for _, r := range t.Lost.Without(t.Gaps.Ranges()...) {
		for _, filter := range t.Scope.Filters() {
			gaps = append(gaps, coverage.Gap{Range: r, Filter: filter, Reason: reason})
		}
	}
	slices.SortStableFunc(gaps, func(a, b coverage.Gap) int { return a.From.Compare(b.From) })
	return gaps
}
