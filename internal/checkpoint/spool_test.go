package checkpoint

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
)

// stallWriter stands for a slow disk: nothing commits until resume is called.
func (r *rig) stallWriter() (resume func()) {
	resumed := make(chan struct{})
	r.submit(0, func(*txn) error { <-resumed; return nil })
	return func() { close(resumed) }
}

func TestRoomInTheSpoolCountsWhatIsQueued(t *testing.T) {
	for name, c := range map[string]struct {
		limit         int64
		shippedBefore bool
		waits, room   bool
	}{
		"far from the limit":         {limit: 1 << 20, waits: false, room: true},
		"new records fill it":        {limit: 2000, waits: true, room: false},
		"known records take no room": {limit: 2000, shippedBefore: true, waits: true, room: true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				r := newRig(t)
				if c.shippedBefore {
					r.add(to("a"), records(0, 100))
					r.drain("a")
				}
				resume := r.stallWriter()
				r.Add(to("a"), records(0, 100))

				answer := make(chan bool, 1)
				go func() { answer <- r.SpoolHasRoom(c.limit) }()
				synctest.Wait()

				assert.Equal(t, c.waits, len(answer) == 0, "it waits for the disk")
				resume()
				assert.Equal(t, c.room, <-answer)
			})
		})
	}
}
