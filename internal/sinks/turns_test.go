package sinks_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
)

func TestTurnsBoundTheBatchesAndOutlastASinkThatHangsOrFails(t *testing.T) {
	hang := func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }
	fail := func(context.Context) error { return errors.New("down") }
	for name, c := range map[string]struct {
		write func(context.Context) error
		after time.Duration
		tried int
	}{
		"only a few at once":     {hang, time.Second, 4},
		"a hanging one gives up": {hang, 11 * time.Second, 10},
		"a failing one at once":  {fail, time.Millisecond, 10},
	} {
		t.Run(name, func(t *testing.T) {
			withBacklog(t, 1, func(r *rig) {
				ctx, stop := context.WithCancel(r.Context())
				var loops sync.WaitGroup
				var tried atomic.Int32
				turns := sinks.NewTurns()
				for n := range 10 {
					name, count := fmt.Sprint("s", n), sync.OnceFunc(func() { tried.Add(1) })
					require.NoError(r, r.store.Enqueue(name, r.events))
					loop := sinks.NewLoop(name, writeFunc(func(ctx context.Context, _ []audit.Event) error {
						count()
						return c.write(ctx)
					}), r.store, &sinks.Stats{}, zap.NewNop())
					loop.Turns = turns
					loops.Go(func() { loop.Run(ctx) })
				}
				time.Sleep(c.after)
				assert.EqualValues(r, c.tried, tried.Load())
				stop()
				loops.Wait()
			})
		})
	}
}
