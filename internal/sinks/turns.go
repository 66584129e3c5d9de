package sinks

import (
	"context"
	"sync"
	"time"

	"auditshipper/internal/checkpoint"
)

const (
	// maxTurns is enough to keep a disk busy, and limits the batches in memory.
	maxTurns = 4
	// maxTurnTime is how long a sink that hangs can keep another waiting.
	maxTurnTime = 5 * time.Second
)

// Turns is a semaphore that lets only a few loops hold a batch at once. Each turn
// carries the memory of a batch, so an idle loop holds none.
type Turns chan *checkpoint.Batch

// NewTurns returns turns that are all free.
func NewTurns() Turns {
	t := make(Turns, maxTurns)
	for range maxTurns {
		t <- nil
	}
	return t
}

// turn is the use of a batch.
type turn struct {
	batch *checkpoint.Batch
	// yield lets another loop go on while this one keeps the batch, and end gives that up too.
	yield, end func()
}

// take waits for a turn, and returns false once ctx has ended.
func (t Turns) take(ctx context.Context) (turn, bool) {
	var batch *checkpoint.Batch
	select {
	case batch = <-t:
	case <-ctx.Done():
		return turn{}, false
	}
	// A lone loop must meet its own batch again, or it would come to fill them all.
	for i := 1; i < maxTurns && batch == nil; i++ {
		select {
		case batch = <-t:
			t <- nil
		default:
		}
	}
	if batch == nil {
		batch = new(checkpoint.Batch)
	}
	var passed sync.Once
	yield := func() { passed.Do(func() { t <- nil }) }
	timer := time.AfterFunc(maxTurnTime, yield)
	return turn{batch, yield, func() {
		timer.Stop()
		passed.Do(func() { t <- batch })
	}}, true
}
