package daemon

import (
	"context"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/condition"
	"auditshipper/internal/platform/fault"
	"auditshipper/internal/service"
)

// watchInterval bounds how late a condition is logged where polls are rare.
const watchInterval = time.Minute

// pollRound tells when every tenant has finished a poll since it last did so.
type pollRound struct {
	tenants int
	ended   signal

	mu     sync.Mutex
	polled map[int]bool
}

func newPollRound(tenants int) *pollRound {
	return &pollRound{tenants: tenants, ended: make(signal, 1), polled: map[int]bool{}}
}

func (r *pollRound) notePoll(tenant int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.polled[tenant] = true
	if len(r.polled) == r.tenants {
		clear(r.polled)
		r.ended.raise()
	}
}

// keepWatching logs and announces conditions when they begin and end, and sends the heartbeat after a round of polls.
func keepWatching(ctx context.Context, run service.Run, round *pollRound) {
	faults := fault.NewLog(run.Log, "listing the conditions")
	var known condition.List
	for ticks := time.Tick(watchInterval); ; {
		roundEnded := false
		select {
		case <-round.ended:
			roundEnded = true
		case <-ticks:
		case <-ctx.Done():
			return
		}
		list, err := run.Conditions()
		if err != nil {
			faults.Failed(err)
			continue
		}
		faults.Succeeded()
		logChanges(run.Log, known, list)
		run.AnnounceConditions(list)
		known = list
		if roundEnded && len(list.Errors()) == 0 {
			run.SendHeartbeat(ctx)
		}
	}
}

// loggedHere holds the codes of which the log hears nowhere else. The others are logged by the activity that fails.
var loggedHere = []condition.Code{
	condition.StateLost, condition.DiskFull, condition.ArchiveIncomplete, condition.MirrorFaulty, condition.MirrorHidden,
	condition.DaysUnsealable, condition.ConfigNotLoaded, condition.CertificateExpiring, condition.HeartbeatFailing,
}

func logChanges(log *zap.Logger, before, after condition.List) {
	lacks := func(list condition.List, c condition.Condition) bool {
		return slices.Contains(loggedHere, c.Code) && !slices.ContainsFunc(list, func(other condition.Condition) bool { return other.Title() == c.Title() })
	}
	for _, c := range after {
		level := zap.WarnLevel
		if c.Severity == condition.Error {
			level = zap.ErrorLevel
		}
		if lacks(before, c) {
			log.Log(level, "a condition has begun", append(fieldsOf(c), zap.String("message", c.Message), zap.String("fix", c.Fix))...)
		}
	}
	for _, c := range before {
		if lacks(after, c) {
			log.Info("a condition has ended", fieldsOf(c)...)
		}
	}
}

func fieldsOf(c condition.Condition) []zap.Field {
	fields := []zap.Field{zap.String("code", string(c.Code))}
	if c.Tenant != "" {
		fields = append(fields, zap.String("tenant", c.Tenant))
	}
	if c.Sink != "" {
		fields = append(fields, zap.String("sink", c.Sink))
	}
	return fields
}
