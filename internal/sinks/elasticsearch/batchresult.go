package elasticsearch

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
)

// probeMaxAge is short, since a document that is sent again after a rollover is stored twice.
const probeMaxAge = time.Minute

// probes holds, by index, a document that was just stored there. Sending it
// again adds nothing, and shows whether the index takes writes.
type probes map[string]probe

type probe struct {
	event  audit.Event
	stored time.Time
}

// batchResult is what has become of one batch's events.
type batchResult struct {
	*sink
	events  []audit.Event
	names   namer
	outcome sinks.Partial
	// ambiguous were refused for a fault that may be their own, or their old index's.
	ambiguous []ambiguousItem
	// latest is the position of each index's last stored document.
	latest map[string]int
}

type ambiguousItem struct {
	position int
	result   result
}

func (s *sink) newBatchResult(events []audit.Event) *batchResult {
	return &batchResult{sink: s, events: events, names: s.target.newNamer(), latest: map[string]int{}}
}

func (t *batchResult) indexOf(position int) string { return t.names.nameAt(t.events[position].Time) }

// settle notes what became of an event, and reports whether the cluster wants more.
func (t *batchResult) settle(position int, r result) (goOn bool) {
	if r.stored() {
		t.latest[t.indexOf(position)] = position
		t.noteWriteIndex(r.Index)
		return true
	}
	switch blamed, _ := r.classify(); blamed {
	case theDocument:
		t.reject(position, t.describe(position, r))
	case documentOrIndex:
		t.ambiguous = append(t.ambiguous, ambiguousItem{position, r})
	default:
		t.outcome.Unsent = append(t.outcome.Unsent, position)
		if t.outcome.Cause == nil {
			t.outcome.Cause = errors.New(t.describe(position, r))
		}
		return false
	}
	return true
}

// retryWithProbes sends them again together with witnesses. One is a dead letter if it
// is refused while its own index takes a document, or while today's does.
func (t *batchResult) retryWithProbes(ctx context.Context) {
	t.keepProbes()
	today := t.names.nameAt(time.Now())
	var tried, untried []ambiguousItem
	var events []audit.Event
	probed := map[string]bool{}
	for _, s := range t.ambiguous {
		hasProbe := false
		for _, index := range []string{t.indexOf(s.position), today} {
			if _, found := t.probes[index]; found {
				probed[index], hasProbe = true, true
			}
		}
		if hasProbe {
			tried, events = append(tried, s), append(events, t.events[s.position])
		} else {
			untried = append(untried, s)
		}
	}
	if len(tried) == 0 {
		return
	}
	// Witnesses go before and after, so that a block which begins or ends meanwhile shows.
	var around []audit.Event
	for index := range probed {
		around = append(around, t.probes[index].event)
	}
	events = slices.Concat(around, events, around)
	results := make([]result, len(events))
	if _, err := t.postAll(ctx, events, func(i int, r result) bool { results[i] = r; return true }); err != nil {
		return // They stay suspects.
	}
	takesWrites := map[string]bool{}
	for i, event := range around {
		takesWrites[t.names.nameAt(event.Time)] = results[i].stored() && results[len(around)+len(tried)+i].stored()
	}
	t.ambiguous = untried
	for i, s := range tried {
		r := results[len(around)+i]
		if blamed, _ := r.classify(); r.stored() || blamed != documentOrIndex {
			t.settle(s.position, r)
		} else if takesWrites[t.indexOf(s.position)] || takesWrites[today] {
			t.reject(s.position, t.describe(s.position, r)+retryAdvice)
		} else {
			t.ambiguous = append(t.ambiguous, ambiguousItem{s.position, r})
		}
	}
}

func (t *batchResult) keepProbes() {
	maps.DeleteFunc(t.probes, func(_ string, w probe) bool { return time.Since(w.stored) > probeMaxAge })
	for index, position := range t.latest {
		event := t.events[position]
		event.Record = bytes.Clone(event.Record)
		t.probes[index] = probe{event, time.Now()}
	}
}

// finish returns Write's result, given how many events were sent.
func (t *batchResult) finish(sent int) error {
	for _, s := range t.ambiguous {
		t.outcome.Unsent = append(t.outcome.Unsent, s.position)
	}
	if len(t.ambiguous) > 0 {
		first := errors.New(t.describe(t.ambiguous[0].position, t.ambiguous[0].result))
		t.outcome.Cause = cmp.Or(t.outcome.Cause, error(&sinks.Ambiguous{Cause: first, SinkDecides: true}))
	}
	for ; sent < len(t.events); sent++ {
		t.outcome.Unsent = append(t.outcome.Unsent, sent)
	}
	if len(t.outcome.Rejected)+len(t.outcome.Unsent) == 0 {
		return nil
	}
	slices.Sort(t.outcome.Unsent)
	outcome := t.outcome
	return &outcome
}

func (t *batchResult) reject(position int, reason string) {
	t.outcome.Rejected = append(t.outcome.Rejected, sinks.Rejection{Index: position, Reason: reason})
}

func (t *batchResult) describe(position int, r result) string {
	text := fmt.Sprintf("%s answered %d", t.indexOf(position), r.Status)
	if reason := t.cluster.client.Quote(r.Error.String()); reason != "" {
		text += ": " + reason
	}
	if _, advice := r.classify(); advice != "" {
		text += "; " + advice
	}
	return text
}
