package retry

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestBackoffDoublesUpToItsCapWithJitter(t *testing.T) {
	pauses, centre := NewBackoff(), 200*time.Millisecond
	capped := map[time.Duration]bool{}
	for range 30 {
		pause := pauses.NextBackOff()
		assert.InEpsilon(t, float64(centre), float64(pause), 0.51)
		if centre == 30*time.Second {
			capped[pause] = true
		}
		centre = min(2*centre, 30*time.Second)
	}
	assert.Greater(t, len(capped), 1)
}

func TestSleep(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stopped := errors.New("stopped")
		ctx, cancel := context.WithTimeoutCause(t.Context(), time.Hour, stopped)
		defer cancel()
		for _, c := range []struct {
			asked, took time.Duration
			err         error
		}{{-time.Second, 0, nil}, {time.Minute, time.Minute, nil}, {Forever, 59 * time.Minute, stopped}, {0, 0, stopped}} {
			start := time.Now()
			assert.Equal(t, c.err, Sleep(ctx, c.asked))
			assert.Equal(t, c.took, time.Since(start))
		}
	})
}

func TestBudgetRunsFromTheFirstFailureToASuccess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		budget := NewBudget(time.Minute)
		for i, step := range []struct {
			event     func()
			leftLater time.Duration
		}{
			{func() {}, time.Minute},
			{budget.Failed, 20 * time.Second},
			{budget.Failed, 0},
			{budget.Succeeded, time.Minute},
			{budget.Failed, 20 * time.Second},
		} {
			step.event()
			<-time.After(40 * time.Second) // On synctest's clock.
			assert.Equal(t, step.leftLater, budget.Left(), "step %d", i)
		}
		assert.Equal(t, time.Minute, budget.Limit())
	})
}
