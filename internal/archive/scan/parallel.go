package scan

import (
	"sync"
	"sync/atomic"
)

// workers is how many goroutines share one job.
const workers = 4

// startEach calls work for each index below count, the lowest first, on several goroutines.
// The function that it returns waits for the end of the work.
func startEach(count int, work func(i int)) (wait func()) {
	if count == 1 {
		work(0) // A writer and a restore read a few lines at a time, and often.
		return func() {}
	}
	var group sync.WaitGroup
	var taken atomic.Int64
	for range min(workers, count) {
		group.Go(func() {
			for i := int(taken.Add(1)) - 1; i < count; i = int(taken.Add(1)) - 1 {
				work(i)
			}
		})
	}
	return group.Wait
}
