package poller

import (
	"context"
	"sync/atomic"

	"github.com/dustin/go-humanize"
	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
)

// Gate pauses every tenant's collecting while the spool is full. Requests that are
// already under way still finish, so the spool can pass its limit by a page for each.
type Gate struct {
	store  *checkpoint.Store
	limit  int64
	log    *zap.Logger
	paused atomic.Bool
}

// NewGate returns a gate that closes at limit bytes.
func NewGate(store *checkpoint.Store, limit int64, log *zap.Logger) *Gate {
	return &Gate{store: store, limit: limit, log: log}
}

// Full reports whether the spool is at its limit.
func (g *Gate) Full() bool { return g.store.SpoolBytes() >= g.limit }

// Wait returns once the spool has room.
func (g *Gate) Wait(ctx context.Context) error {
	for {
		changed := g.store.Changed()
		if g.store.SpoolHasRoom(g.limit) {
			// A slow sink keeps the spool near its limit; that is one pause, not many.
			if g.store.SpoolBytes() <= g.limit/2 && g.paused.Swap(false) {
				g.log.Info("the spool has room again, so collecting goes on")
			}
			return nil
		}
		if !g.paused.Swap(true) {
			g.log.Warn("the spool is full, so collecting pauses; nothing is dropped. Fix the sink that has a backlog, retry or drop dead letters, or raise spool.max_size",
				zap.String("max_size", humanize.IBytes(uint64(g.limit))))
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}
