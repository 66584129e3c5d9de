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

// witnessLife is short, since a document that is sent again after a rollover is stored twice.
const witnessLife = time.Minute

// witnesses holds, by index, a document that was just stored there. Sending it
// again adds nothing, and shows whether the index takes writes.
type witnesses map[string]witness

type witness struct {
	event  audit.Event
	stored time.Time
}

// tally is what has become of one batch's events.
type tally struct {
	*sink
	events  []audit.Event
	names   namer
	outcome sinks.Partial
	// suspects were refused for a fault that may be their own, or their old index's.
	suspects []suspect
	// latest is the position of each index's last stored document.
	latest map[string]int
}

type suspect struct {
	position int
	result   result
}

func (s *sink) newTally(events []audit.Event) *tally {
	return &tally{sink: s, events: events, names: s.target.newNamer(), latest: map[string]int{}}
}

func (t *tally) indexOf(position int) string { return t.names.nameAt(t.events[position].Time) }

// settle notes what became of an event, and reports whether the cluster wants more.
func (t *tally) settle(position int, r result) (goOn bool) {
	if r.stored() {
		t.latest[t.indexOf(position)] = position
		t.noteWriteIndex(r.Index)
		return true
	}
	switch blamed, _ := r.judge(); blamed {
	case theDocument:
		t.reject(position, t.describe(position, r))
	case unsettled:
		t.suspects = append(t.suspects, suspect{position, r})
	default:
		t.outcome.Unsent = append(t.outcome.Unsent, position)
		if t.outcome.Cause == nil {
			t.outcome.Cause = errors.New(t.describe(position, r))
		}
		return false
	}
	return true
}

// trySuspects sends them again together with witnesses. One is a dead letter if it
// is refused while its own index takes a document, or while today's does.
func (t *tally) trySuspects(ctx context.Context) {
	t.keepWitnesses()
	today := t.names.nameAt(time.Now())
	var tried, spared []suspect
	var events []audit.Event
	called := map[string]bool{}
	for _, s := range t.suspects {
		witnessed := false
		for _, index := range []string{t.indexOf(s.position), today} {
			if _, found := t.witnesses[index]; found {
				called[index], witnessed = true, true
			}
		}
		if witnessed {
			tried, events = append(tried, s), append(events, t.events[s.position])
		} else {
			spared = append(spared, s)
		}
	}
	if len(tried) == 0 {
		return
	}
	// Witnesses go before and after, so that a block which begins or ends meanwhile shows.
	var around []audit.Event
	for index := range called {
		around = append(around, t.witnesses[index].event)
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
	t.suspects = spared
	for i, s := range tried {
		r := results[len(around)+i]
		if blamed, _ := r.judge(); r.stored() || blamed != unsettled {
			t.settle(s.position, r)
		} else if takesWrites[t.indexOf(s.position)] || takesWrites[today] {
			t.reject(s.position, t.describe(s.position, r)+retryAdvice)
		} else {
			t.suspects = append(t.suspects, suspect{s.position, r})
		}
	}
}

func (t *tally) keepWitnesses() {
	maps.DeleteFunc(t.witnesses, func(_ string, w witness) bool { return time.Since(w.stored) > witnessLife })
	for index, position := range t.latest {
		event := t.events[position]
		event.Record = bytes.Clone(event.Record)
		t.witnesses[index] = witness{event, time.Now()}
	}
}

// finish returns Write's result, given how many events were sent.
func (t *tally) finish(sent int) error {
	for _, s := range t.suspects {
		t.outcome.Unsent = append(t.outcome.Unsent, s.position)
	}
	if len(t.suspects) > 0 {
		first := errors.New(t.describe(t.suspects[0].position, t.suspects[0].result))
		t.outcome.Cause = cmp.Or(t.outcome.Cause, error(&sinks.Suspected{Cause: first, SinkJudges: true}))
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

func (t *tally) reject(position int, reason string) {
	t.outcome.Rejected = append(t.outcome.Rejected, sinks.Rejection{Index: position, Reason: reason})
}

func (t *tally) describe(position int, r result) string {
	text := fmt.Sprintf("%s answered %d", t.indexOf(position), r.Status)
	if reason := t.cluster.client.Quote(r.Error.String()); reason != "" {
		text += ": " + reason
	}
	if _, advice := r.judge(); advice != "" {
		text += "; " + advice
	}
	return text
}
