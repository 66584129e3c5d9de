package sinks

import (
	"cmp"
	"context"
	"slices"
	"time"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks/digest"
)

const (
	// maxHold bounds how long a message waits for the poll that is bringing its events.
	maxHold = 5 * time.Minute
	// holdTick is how often it asks whether that poll has ended.
	holdTick = 100 * time.Millisecond
)

// draft is a chat sink's next message. It sums up the whole backlog, which stays in
// the spool until the message is taken.
type draft struct {
	loop   *Loop
	posted checkpoint.Posted
	// batch is the last one that was read.
	batch    checkpoint.Batch
	events   digest.Digest
	filtered int
	rejected []checkpoint.DeadLetter
	// begun is when the first event came.
	begun time.Time
	// announcement is nil until the conditions are known.
	announcement *Announcement
}

// postMessages is Run for a chat sink.
func (l *Loop) postMessages(ctx, writes context.Context) {
	for ctx.Err() == nil && l.awaitRoom(ctx) {
		d := &draft{loop: l}
		readPosted := func() (err error) {
			d.posted, err = l.store.Posted(l.name)
			return err
		}
		if !l.retryUntilDone(ctx, readPosted) || !d.awaitTurn(ctx) || !d.post(ctx, writes) {
			return
		}
		l.acknowledge(ctx, &d.batch, d.events.Count, d.filtered, d.rejected)
	}
}

// awaitTurn returns once the draft is to be posted, or needs no message. It returns false once ctx has ended.
func (d *draft) awaitTurn(ctx context.Context) bool {
	l := d.loop
	defer l.stats.nextMessage.Store(0)
	for {
		changed, woken := l.store.CursorChanged(l.name), l.stats.woken()
		if !l.retryUntilDone(ctx, func() error { return d.update(ctx) }) {
			return false
		}
		var due <-chan time.Time
		if d.needsMessage() {
			wait := d.timeUntilDue()
			if wait <= 0 {
				return true
			}
			due = time.After(wait)
		} else if d.filtered+len(d.rejected) > 0 || d.hasOutdatedFailure() {
			return true
		}
		if !d.message().hasConditions() {
			d.announcement.finish()
		}
		select {
		case <-changed:
		case <-woken:
		case <-due:
		case <-ctx.Done():
			return false
		}
	}
}

// update adds what has come since the last call.
func (d *draft) update(ctx context.Context) error {
	l := d.loop
	if l.Chat.Conditions {
		d.announcement = l.stats.announcement.Load()
	}
	// Reading must end although events keep coming, and dead letters are kept in memory.
	end, err := l.store.SpoolEnd()
	for more := true; more && err == nil && len(d.rejected) < batchEvents; {
		err = cmp.Or(ctx.Err(), l.store.ReadOn(l.name, batchEvents, batchBytes, &d.batch))
		if err != nil {
			break
		}
		more = len(d.batch.Events) > 0 && !d.batch.Reaches(end)
		oldest, prepared := l.Chat.MaxAge.Before(time.Now()), l.prepare(d.batch.Events)
		d.filtered += prepared.filtered
		d.rejected = append(d.rejected, prepared.rejected...)
		for _, event := range prepared.events {
			d.events.Add(event, oldest)
		}
		if d.begun.IsZero() && d.events.Count > 0 {
			d.begun = time.Now()
		}
	}
	return err
}

func (d *draft) message() Message {
	message := Message{Events: &d.events}
	if d.announcement != nil {
		message.Began = missingFrom(d.posted.Conditions, d.announcement.Errors)
		message.Ended = missingFrom(d.announcement.Errors, d.posted.Conditions)
	}
	return message
}

func (d *draft) needsMessage() bool { return d.events.Count > 0 || d.message().hasConditions() }

// hasOutdatedFailure is for a draft that needs no message. It reports whether the
// state still has the failure of one, such as for an error that has ended meanwhile.
func (d *draft) hasOutdatedFailure() bool {
	cursor, _ := d.loop.store.Cursor(d.loop.name) // The next update reports what is wrong with it.
	return cursor.LastError != "" && (d.announcement != nil || !d.loop.Chat.Conditions)
}

// timeUntilDue keeps the interval, and keeps a burst that is still being collected in one message.
func (d *draft) timeUntilDue() time.Duration {
	l := d.loop
	if d.message().hasConditions() && d.announcement.Urgent {
		return 0
	}
	// The last message lies in the future if the clock was set back, and then counts for nothing.
	if passed := time.Since(d.posted.At); passed >= 0 && passed < l.Chat.Interval {
		l.stats.nextMessage.Store(d.posted.At.Add(l.Chat.Interval).UnixNano())
		return l.Chat.Interval - passed
	}
	if l.Collecting != nil && time.Since(d.begun) < maxHold && slices.ContainsFunc(d.events.Tenants(), l.Collecting) {
		return holdTick
	}
	return 0
}

// post returns false once ctx has ended. A message that is tried again holds what has come meanwhile.
func (d *draft) post(ctx, writes context.Context) bool {
	l := d.loop
	var taken *Message
	done := l.retryUntilDone(ctx, func() error {
		if err := d.update(ctx); err != nil || !d.needsMessage() {
			return err
		}
		message := d.message()
		err := l.sink.Write(writes, Batch{Message: &message})
		if err == nil {
			taken = &message
		}
		return err
	})
	if taken == nil {
		return done
	}
	posted := checkpoint.Posted{At: time.Now(), Conditions: append(missingFrom(taken.Ended, d.posted.Conditions), taken.Began...)}
	return l.retryUntilDone(ctx, func() error { return l.store.SetPosted(l.name, posted) })
}
