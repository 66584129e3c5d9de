package httpsink

import "auditshipper/internal/config/setting"

const (
	maxBatchEvents = 20_000
	maxBatchBytes  = 64 << 20
)

// Limits bound one request. A sink that embeds them is sinks.Limited.
type Limits struct{ Events, Bytes int }

// ReadLimits reads batch_events and batch_bytes.
func ReadLimits(block *setting.Block, fallback Limits) Limits {
	bytes := block.Size("batch_bytes", int64(fallback.Bytes))
	if bytes > maxBatchBytes {
		block.Fail("batch_bytes", "a batch is held in memory; write at most %dMiB", maxBatchBytes>>20)
	}
	return Limits{block.Int("batch_events", fallback.Events, 1, maxBatchEvents), int(bytes)}
}

// Limit gives the most events, and bytes of records, for one request.
func (l Limits) Limit() (events, bytes int) { return l.Events, l.Bytes }
