package sinks_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/mask"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/audit/transform"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

// runWith is runFor with options.
func (r *rig) runWith(options sinks.Options, duration time.Duration, sink sinks.Sink) checkpoint.Cursor {
	ctx, cancel := context.WithTimeout(r.Context(), duration)
	defer cancel()
	loop := sinks.NewLoop("s", sink, r.store, &r.stats, zap.NewNop())
	loop.Options = options
	loop.Run(ctx)
	cursor, err := r.store.Cursor("s")
	require.NoError(r, err)
	return cursor
}

func selectors(t require.TestingT, name string, patterns ...string) []match.Selector {
	condition, err := match.NewCondition(name, patterns...)
	require.NoError(t, err)
	return []match.Selector{{condition}}
}

func maskingUsers(t require.TestingT) *mask.Options {
	key, err := mask.NewKey([]byte("0123456789abcdef"))
	require.NoError(t, err)
	return &mask.Options{Key: key, Users: true}
}

func TestFilteredEventsMoveTheCursorAndAreCounted(t *testing.T) {
	withBacklog(t, 2500, func(r *rig) {
		selection := match.Selection{Include: selectors(r, "actionUser", "user1?@*", "user7@*"), Exclude: selectors(r, "actionUser", "user15@*")}
		cursor := r.runWith(sinks.Options{Rules: transform.Rules{Selection: selection}}, time.Minute, limited{func(ctx context.Context, events []audit.Event) error {
			assert.NotEmpty(r, events)
			return r.take(ctx, events)
		}, 500})

		assert.Equal(r, ids(slices.Concat(r.events[7:8], r.events[10:15], r.events[16:20])), r.taken)
		assert.Zero(r, cursor.Backlog+cursor.DeadLetters)
		assert.Equal(r, []int64{10, 2490}, []int64{r.stats.Delivered.Load(), r.stats.Filtered.Load()})
	})
}

func TestALargeBatchKeepsItsOrderWhenItIsMasked(t *testing.T) {
	withBacklog(t, 4500, func(r *rig) {
		rules := transform.Rules{Mask: maskingUsers(r), Selection: match.Selection{Exclude: selectors(r, "actionUser", "user*3@*")}}
		masker := mask.New(*maskingUsers(r))
		var want, got []string
		for i, event := range r.events {
			if i%10 != 3 {
				want = append(want, string(masker.Append(nil, event.Record)))
			}
		}
		r.runWith(sinks.Options{Rules: rules}, time.Minute, writeFunc(func(_ context.Context, events []audit.Event) error {
			assert.Len(r, events, len(want), "the backlog must be one batch, or nothing is shared among cores")
			for _, event := range events {
				got = append(got, string(event.Record))
			}
			return nil
		}))

		assert.Equal(r, want, got)
		assert.EqualValues(r, 450, r.stats.Filtered.Load())
	})
}

func TestRulesKnowARenamedTenantByItsCurrentName(t *testing.T) {
	withBacklog(t, 1, func(r *rig) {
		var labels audit.Labels
		r.runWith(sinks.Options{Rules: transform.Rules{
			Selection:    match.Selection{Include: selectors(r, "tenant", "emea")},
			CurrentName:  func(string) string { return "emea" },
			Labels:       audit.Labels{{Name: "env", Value: "the sink's"}},
			TenantLabels: map[string]audit.Labels{"emea": {{Name: "customer", Value: "1042"}, {Name: "env", Value: "the tenant's"}}},
		}}, time.Minute, writeFunc(func(_ context.Context, events []audit.Event) error {
			labels = events[0].Labels
			return nil
		}))
		assert.Equal(r, audit.Labels{{Name: "customer", Value: "1042"}, {Name: "env", Value: "the sink's"}}, labels)
	})
}

func TestADeadLetterIsKeptAsItCameAndMaskedOnceAtARetry(t *testing.T) {
	withBacklog(t, 3, func(r *rig) {
		options, masker := sinks.Options{Rules: transform.Rules{Mask: maskingUsers(r)}}, mask.New(*maskingUsers(r))
		refused := masker.ID(r.events[1].ID)
		r.runWith(options, time.Minute, writeFunc(func(_ context.Context, events []audit.Event) error {
			if slices.Contains(ids(events), refused) {
				return &sinks.Refusal{Reason: "no"}
			}
			return nil
		}))
		require.Len(r, r.deadLetters(), 1)
		assert.Equal(r, r.events[1], r.deadLetters()[0].Event)

		_, err := r.store.RetryDeadLetters("s")
		require.NoError(r, err)
		r.runWith(options, time.Minute, writeFunc(func(ctx context.Context, events []audit.Event) error {
			assert.Equal(r, masker.Append(nil, r.events[1].Record), events[0].Record)
			return r.take(ctx, events)
		}))
		assert.Equal(r, []audit.ID{refused}, r.taken)
	})
}

// The probe event is fetched apart from any batch, so it is the one that could slip past the rules.
func TestAProbeEventIsSelectedAndMaskedToo(t *testing.T) {
	withBacklog(t, 1, func(r *rig) {
		later := sinktest.Events(1, 40)
		for i := range later {
			require.NoError(r, r.store.Enqueue("s", later[i:i+1]))
		}
		masker := mask.New(*maskingUsers(r))
		rules := transform.Rules{Mask: maskingUsers(r), Selection: match.Selection{Include: selectors(r, "actionUser", "user0@*", "user3@*")}}
		cursor := r.runWith(sinks.Options{Rules: rules}, time.Hour, limited{func(ctx context.Context, events []audit.Event) error {
			assert.False(r, bytes.Contains(events[0].Record, []byte("@")), "%s", events[0].Record)
			if events[0].ID == masker.ID(r.events[0].ID) {
				return &sinks.Ambiguous{Cause: errors.New("400")}
			}
			return r.take(ctx, events)
		}, 1})

		assert.Equal(r, []audit.ID{masker.ID(later[2].ID)}, r.taken)
		assert.Equal(r, []int{0, 1}, []int{cursor.Backlog, cursor.DeadLetters})
	})
}
