package httpsink

import (
	"errors"
	"slices"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
)

// Refusal says that a request failed because of some event in it.
type Refusal struct {
	Reason string
	// Suspect is the position of the event that the server named, or nil.
	Suspect *int
}

func (r *Refusal) Error() string { return r.Reason }

// Isolate is Write for a server that takes or refuses a request as a whole.
// Where send returns a *Refusal, the events go again in smaller requests. Only
// one that is refused alone is rejected, and only a request that succeeded
// counts as delivered, whatever the server may have kept of the others.
func Isolate(events []audit.Event, send func([]audit.Event) error) error {
	var outcome sinks.Partial
	// The next request holds the events from start up to the first of ends.
	for start, ends := 0, []int{len(events)}; len(ends) > 0; {
		end := ends[0]
		err := send(events[start:end])
		refusal, refused := errors.AsType[*Refusal](err)
		switch {
		case refused && end-start > 1:
			ends = slices.Concat(refusal.cuts(start, end), ends[1:])
			continue
		case refused:
			outcome.Rejected = append(outcome.Rejected, sinks.Rejection{Index: start, Reason: refusal.Reason})
		case err != nil && start == 0:
			return err
		case err != nil:
			for i := start; i < len(events); i++ {
				outcome.Unsent = append(outcome.Unsent, i)
			}
			outcome.Cause = err
			return &outcome
		}
		start, ends = end, ends[1:]
	}
	if len(outcome.Rejected) > 0 {
		return &outcome
	}
	return nil
}

// cuts returns the ends of the parts into which a refused range falls. What
// follows the suspect is halved as well: Splunk Cloud names the first event of
// a request that is merely too large.
func (r *Refusal) cuts(start, end int) []int {
	if r.Suspect == nil || *r.Suspect < 0 || *r.Suspect >= end-start {
		return []int{(start + end) / 2, end}
	}
	suspect := start + *r.Suspect
	return slices.Compact([]int{start, suspect, suspect + 1, (suspect + 1 + end) / 2, end})[1:]
}
