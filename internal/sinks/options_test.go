package sinks_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

// start runs a loop until it has nothing to do, and lets it run on until stop.
func (r *rig) start(name string, options sinks.Options, sink sinks.Sink) (stop func()) {
	ctx, cancel := context.WithCancel(r.Context())
	loop := sinks.NewLoop(name, sink, r.store, &r.stats, zap.NewNop())
	loop.Options = options
	go loop.Run(ctx)
	<-time.After(time.Minute)
	synctest.Wait()
	return func() { cancel(); synctest.Wait() }
}

func rejectAll(_ context.Context, events []audit.Event) error {
	var outcome sinks.Partial
	for i := range events {
		outcome.Rejected = append(outcome.Rejected, sinks.Rejection{Index: i, Reason: "no fit"})
	}
	return &outcome
}

func TestDeadLettersThatFillTheSpoolHoldOnlyTheirSink(t *testing.T) {
	withBacklog(t, 6000, func(r *rig) {
		options := sinks.Options{SpoolLimit: 200 << 10}
		require.NoError(r, r.store.Enqueue("other", r.events[:1]))
		r.start("other", options, writeFunc(rejectAll))()

		stop := r.start("s", options, writeFunc(rejectAll))
		assert.Len(r, r.deadLetters(), 2000)
		require.ErrorContains(r, r.stats.Failure().Err, "dead-letters drop --sink s")
		assert.GreaterOrEqual(r, r.store.SpoolBytes(), r.store.DeadLetterBytes())
		stop()

		require.NoError(r, r.store.Enqueue("other", r.events[1:3]))
		r.start("other", options, writeFunc(r.take))()
		assert.Len(r, r.taken, 2)

		defer r.start("s", options, writeFunc(r.take))()
		assert.Len(r, r.taken, 2, "a restart lifts no hold")
		dropped, err := r.store.DropDeadLetters("s")
		require.NoError(r, err)
		<-time.After(time.Second)
		synctest.Wait()
		assert.Equal(r, 2000, dropped)
		assert.Len(r, r.taken, 2+4000)
		assert.NoError(r, r.stats.Failure().Err)
	})
}

type noting struct {
	sinks.Sink
	found *[]string
}

func (n noting) Write(_ context.Context, batch sinks.Batch) error {
	*n.found = append(*n.found, string(batch.Journal.Note()))
	return errors.Join(batch.Journal.Save([]byte("half")), &sinks.Throttled{Pause: 40 * time.Second, Cause: errors.New("down")})
}

func TestANarrowedSinkGetsNoOtherTenantsEventAndNoNoteOnThem(t *testing.T) {
	withBacklog(t, 3, func(r *rig) {
		foreign := sinktest.Event("fabrikam", `{}`, 1)
		require.NoError(r, r.store.Enqueue("s", []audit.Event{foreign}))
		narrowed := sinks.Options{Takes: func(tenant string) bool { return tenant == sinktest.Tenant }}
		var notes []string
		for _, options := range []sinks.Options{{}, narrowed, narrowed, {}} {
			r.start("s", options, noting{found: &notes})()
		}
		assert.Equal(r, []string{"", "half", "", "half", "half", "half", "", "half"}, notes)

		r.start("s", narrowed, writeFunc(r.take))()
		assert.Equal(r, ids(r.events), r.taken)
		assert.Equal(r, []audit.ID{foreign.ID}, r.deadIDs())
		assert.Contains(r, r.deadLetters()[0].Reason, "fabrikam is no longer among this sink's tenants")
	})
}
