package checkpoint

import (
	"slices"

	"auditshipper/internal/audit"
)

// Newest returns the wanted events of the last few blocks that wait for the batch's
// sink behind the batch. The cursor does not move.
func (s *Store) Newest(batch *Batch, wanted func(audit.Event) bool) (events []audit.Event, err error) {
	// A sink that selects few events must look far back, but not through the whole spool.
	const maxBlocks, maxUnpacked = 4, 512
	err = s.view(func(t *txn) error {
		totals, err := t.spoolTotals()
		found, unpacked := 0, 0
		// Other sinks' blocks lie between, so look further and further back.
		for back, end := uint64(maxBlocks), totals.Next; err == nil && found == 0 && unpacked < maxUnpacked && end > batch.end; back *= 8 {
			from := end - min(back, end-batch.end)
			var blocks []block
			err = t.scanSpool(batch.sink, from, func(b spooled) (bool, error) {
				if b.number < end {
					blocks = append(blocks, b.block)
				}
				return b.number < end, nil
			})
			for i := len(blocks) - 1; i >= 0 && err == nil && found < maxBlocks && unpacked < maxUnpacked; i-- {
				var own []audit.Event
				own, _, err = blocks[i].unpack(nil, nil)
				own = slices.DeleteFunc(own, func(event audit.Event) bool { return !wanted(event) })
				events = append(own, events...)
				found += min(len(own), 1)
				unpacked++
			}
			end = from
		}
		return err
	})
	return events, err
}
