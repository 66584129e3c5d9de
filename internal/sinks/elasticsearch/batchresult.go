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
	// ambiguous holds documents whose failure may be their own fault, or their index's.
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

func (b *batchResult) indexOf(position int) string { return b.names.nameAt(b.events[position].Time) }

// settle notes what became of an event, and reports whether the cluster wants more.
func (b *batchResult) settle(position int, r result) (goOn bool) {
	if r.stored() {
		b.latest[b.indexOf(position)] = position
		b.noteWriteIndex(r.Index)
		return true
	}
	blamed, _ := r.classify()
	switch blamed {
	case theDocument:
		b.reject(position, b.describe(position, r))
	case documentOrIndex:
		b.ambiguous = append(b.ambiguous, ambiguousItem{position, r})
	default:
		b.outcome.Unsent = append(b.outcome.Unsent, position)
		if b.outcome.Cause == nil {
			b.outcome.Cause = errors.New(b.describe(position, r))
		}
		return false
	}
	return true
}

// retryWithProbes sends the ambiguous documents again, together with probes. A
// document becomes a dead letter if it is refused while its own index, or today's,
// accepts a probe.
func (b *batchResult) retryWithProbes(ctx context.Context) {
	b.keepProbes()
	today := b.names.nameAt(time.Now())
	var tried, untried []ambiguousItem
	var events []audit.Event
	probed := map[string]bool{}
	for _, item := range b.ambiguous {
		hasProbe := false
		for _, index := range []string{b.indexOf(item.position), today} {
			if _, found := b.probes[index]; found {
				probed[index], hasProbe = true, true
			}
		}
		if hasProbe {
			tried, events = append(tried, item), append(events, b.events[item.position])
		} else {
			untried = append(untried, item)
		}
	}
	if len(tried) == 0 {
		return
	}
	// Probes go before and after, to notice a write block that begins or ends in between.
	var around []audit.Event
	for index := range probed {
		around = append(around, b.probes[index].event)
	}
	events = slices.Concat(around, events, around)
	results := make([]result, len(events))
	if _, err := b.postAll(ctx, events, func(i int, r result) bool { results[i] = r; return true }); err != nil {
		return // They stay ambiguous.
	}
	takesWrites := map[string]bool{}
	for i, event := range around {
		takesWrites[b.names.nameAt(event.Time)] = results[i].stored() && results[len(around)+len(tried)+i].stored()
	}
	b.ambiguous = untried
	for i, item := range tried {
		r := results[len(around)+i]
		if blamed, _ := r.classify(); r.stored() || blamed != documentOrIndex {
			b.settle(item.position, r)
		} else if takesWrites[b.indexOf(item.position)] || takesWrites[today] {
			b.reject(item.position, b.describe(item.position, r)+retryAdvice)
		} else {
			b.ambiguous = append(b.ambiguous, ambiguousItem{item.position, r})
		}
	}
}

func (b *batchResult) keepProbes() {
	maps.DeleteFunc(b.probes, func(_ string, w probe) bool { return time.Since(w.stored) > probeMaxAge })
	for index, position := range b.latest {
		event := b.events[position]
		event.Record = bytes.Clone(event.Record)
		b.probes[index] = probe{event, time.Now()}
	}
}

// finish returns Write's result, given how many events were sent.
func (b *batchResult) finish(sent int) error {
	for _, item := range b.ambiguous {
		b.outcome.Unsent = append(b.outcome.Unsent, item.position)
	}
	if len(b.ambiguous) > 0 {
		first := errors.New(b.describe(b.ambiguous[0].position, b.ambiguous[0].result))
		b.outcome.Cause = cmp.Or(b.outcome.Cause, error(&sinks.Ambiguous{Cause: first, SinkDecides: true}))
	}
	for ; sent < len(b.events); sent++ {
		b.outcome.Unsent = append(b.outcome.Unsent, sent)
	}
	if len(b.outcome.Rejected)+len(b.outcome.Unsent) == 0 {
		return nil
	}
	slices.Sort(b.outcome.Unsent)
	outcome := b.outcome
	return &outcome
}

func (b *batchResult) reject(position int, reason string) {
	b.outcome.Rejected = append(b.outcome.Rejected, sinks.Rejection{Index: position, Reason: reason})
}

func (b *batchResult) describe(position int, r result) string {
	text := fmt.Sprintf("%s answered %d", b.indexOf(position), r.Status)
	if reason := b.cluster.client.Quote(r.Error.String()); reason != "" {
		text += ": " + reason
	}
	if _, advice := r.classify(); advice != "" {
		text += "; " + advice
	}
	return text
}
