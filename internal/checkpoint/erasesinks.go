package checkpoint

import (
	"maps"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/condition"
)

// removedReason takes the place of every sink's error. A server's answer may quote a record, and nothing tells whose.
const removedReason = "it failed; forget-tenant has removed the reason, which the next attempt shows again"

func (e *eraser) eraseCursors() error {
	cursors := e.txn.table(cursorsTable)
	err := cursors.scan(nil, nil, func(key, _ []byte) (bool, error) {
		sink := string(key)
		cursor, err := e.txn.cursor(sink)
		if err != nil {
			return false, err
		}
		if slices.Contains(e.Sinks, sink) && cursor.Backlog+cursor.DeadLetters == 0 {
			e.removedSinks = append(e.removedSinks, sink)
			delete(e.txn.cursors, sink)
			return true, cursors.delete(key)
		}
		if cursor.Backlog == 0 {
			cursor.LastError = "" // No attempt would come to clear it.
		} else if cursor.LastError != "" {
			cursor.LastError = removedReason
		}
		return true, nil
	})
	if err != nil || len(e.removedSinks) == 0 {
		return err
	}
	return e.txn.removeFromBlocks(e.removedSinks)
}

// concerns reports whether a condition with this tenant and this sink goes with the tenant.
func (e *eraser) concerns(tenant, sink string) bool {
	return e.HasName(tenant) || slices.Contains(e.removedSinks, sinkKey(sink))
}

// eraseConditions goes through the totals. Like the buckets, each kind of key must be known here.
func (e *eraser) eraseConditions() error {
	totals := e.txn.table(totalsTable)
	return totals.scan(nil, nil, func(key, _ []byte) (bool, error) {
		sink, isPosted := strings.CutPrefix(string(key), postedKey(""))
		switch {
		case string(key) == spoolTable:
			return true, nil
		case string(key) == conditionsKey:
			return true, changeJSON(totals, conditionsKey, e.eraseConditionTimes)
		case isPosted && slices.Contains(e.removedSinks, sink):
			return true, totals.delete(key)
		case isPosted:
			return true, changeJSON(totals, string(key), e.erasePosted)
		}
		return false, noErasure("key", key)
	})
}

func (e *eraser) eraseConditionTimes(times *map[string]time.Time) {
	maps.DeleteFunc(*times, func(title string, _ time.Time) bool {
		rest, tenant, _ := strings.Cut(title, ", tenant ")
		_, sink, _ := strings.Cut(rest, ", sink ")
		return e.concerns(tenant, sink)
	})
}

func (e *eraser) erasePosted(posted *Posted) {
	posted.Conditions = slices.DeleteFunc(posted.Conditions, func(c condition.Condition) bool { return e.concerns(c.Tenant, c.Sink) })
	for i := range posted.Conditions {
		c := &posted.Conditions[i]
		if c.Code == condition.SinkFailing {
			c.Message = removedReason
		}
		e.redactor.redact(&c.Message, &c.Fix)
	}
}
