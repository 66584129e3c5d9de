package poller

import (
	"slices"
	"time"

	"auditshipper/internal/aos"
)

// agenda tracks the windows of a range.
type agenda struct {
	whole   Range
	filters int
	// waiting is oldest first.
	waiting []window
	running []window
	// failed origins are not worth more requests.
	failed map[int]bool
	// ceiling is the first time that a finished window could not vouch for.
	ceiling time.Time
	// done adds up the lengths of the complete windows, in seconds.
	done     float64
	anything bool
}

func newAgenda(whole Range, filters []aos.Filter) *agenda {
	return &agenda{whole: whole, filters: len(filters), waiting: windowsOf(whole, filters), failed: map[int]bool{}, ceiling: whole.To}
}

func (a *agenda) start() window {
	w := a.waiting[0]
	a.waiting, a.running = a.waiting[1:], append(a.running, w)
	return w
}

func (a *agenda) finish(o outcome) {
	i := slices.Index(a.running, o.window)
	a.running = slices.Delete(a.running, i, i+1)
	switch {
	case o.err != nil || o.instead != nil && a.failed[o.window.origin]:
		a.failed[o.window.origin] = true
		a.ceiling = earliest(a.ceiling, o.window.From)
		a.waiting = slices.DeleteFunc(a.waiting, func(w window) bool {
			if a.failed[w.origin] {
				a.ceiling = earliest(a.ceiling, w.From)
			}
			return a.failed[w.origin]
		})
	case o.instead != nil:
		// Keeping the oldest first moves the mark soonest, and follows a fault
		// down to its smallest window before spending requests on the rest.
		a.waiting = append(o.instead, a.waiting...)
		slices.SortStableFunc(a.waiting, func(a, b window) int { return a.From.Compare(b.From) })
	default:
		a.done, a.anything = a.done+o.window.span().Seconds(), true
		if o.serverTime.Before(o.window.To) {
			a.ceiling = earliest(a.ceiling, o.serverTime)
		}
	}
}

func (a *agenda) completeTo() time.Time {
	end := a.ceiling
	for _, w := range a.running {
		end = earliest(end, w.From)
	}
	if len(a.waiting) > 0 {
		end = earliest(end, a.waiting[0].From)
	}
	if !a.anything || !end.After(a.whole.From) && a.whole.span() > 0 {
		return time.Time{}
	}
	return end
}

func (a *agenda) fractionDone() float64 {
	return a.done / max(a.whole.span().Seconds()*float64(a.filters), 1)
}
