package checkpoint

import "auditshipper/internal/audit"

// Newest returns the events of the last few blocks that wait for the batch's
// sink behind the batch. The cursor does not move.
func (s *Store) Newest(batch *Batch) (events []audit.Event, err error) {
	const maxBlocks = 4
	err = s.view(func(t *txn) error {
		totals, err := t.spoolTotals()
		var blocks []block
		// Other sinks' blocks lie between, so look further and further back.
		for back, from := uint64(maxBlocks), totals.Next; err == nil && len(blocks) == 0 && from > batch.end; back *= 8 {
			from = totals.Next - min(back, totals.Next-batch.end)
			err = t.scanSpool(batch.sink, from, func(b spooled) (bool, error) {
				blocks = append(blocks[max(len(blocks)+1-maxBlocks, 0):], b.block)
				return true, nil
			})
		}
		for i := 0; i < len(blocks) && err == nil; i++ {
			events, _, err = blocks[i].unpack(events, nil)
		}
		return err
	})
	return events, err
}
