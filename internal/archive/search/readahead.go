package search

import (
	"context"
	"iter"
	"runtime"
	"sync"
)

const (
	// maxReaders bounds memory, since each has a decompressor's window.
	maxReaders = 4
	// batchesAhead is how far a day's reader may be ahead of their use.
	batchesAhead = 4
)

// readAhead yields each day's batches in order, with the day's index, while it
// searches the next days. A batch lasts until the next.
func (s Search) readAhead(ctx context.Context, days []plannedDay) iter.Seq2[int, *batch] {
	return func(yield func(int, *batch) bool) {
		var readers sync.WaitGroup
		defer readers.Wait()
		ctx, stop := context.WithCancel(ctx)
		defer stop()
		// One more than there are cores, or a core would wait for each day's use.
		queues := make([]chan *batch, min(runtime.GOMAXPROCS(0)+1, maxReaders, len(days)))
		for first := range queues {
			queues[first] = make(chan *batch, batchesAhead)
			readers.Go(func() {
				f := s.newFinder(queues[first])
				for i := first; i < len(days) && ctx.Err() == nil; i += len(queues) {
					f.findIn(ctx, days[i])
				}
			})
		}
		for i := 0; i < len(days); {
			var b *batch
			select {
			case b = <-queues[i%len(queues)]:
			case <-ctx.Done():
				b = &batch{err: context.Cause(ctx)}
			}
			if !yield(i, b) {
				return
			}
			if b.last {
				i++
			}
			idleBatches.Put(b)
		}
	}
}
