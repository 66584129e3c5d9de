package sinktest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/sinks"
)

// maxWait is how long a wait may last. Only a failing test spends it.
const maxWait = 60 * time.Second

// Subject is a new, empty destination and the way to write to it.
type Subject struct {
	// Open returns another sink for the destination, which the suite closes.
	Open func() sinks.Sink
	// Received returns the id of each event that has arrived, once for each copy.
	Received func() []string
	// Break makes the whole destination fail until restore is called.
	Break func() (restore func())
	// Stall makes the destination keep a write waiting until release is called.
	// It is nil where a write cannot wait.
	Stall func() (release func())
	// Once is whether a batch that comes again leaves no second copy.
	Once bool

	// The rest are nil where the destination has no such thing.

	// Poison returns an event that the destination now refuses for good, in the
	// least telling way that it has.
	Poison func() audit.Event
	// Impersonate answers every request with SignInPage until restore is called.
	Impersonate func() (restore func())
	Login       *Login
}

// Contract tests what the delivery loop relies on in every sink.
func Contract(t *testing.T, newSubject func(*testing.T) Subject) {
	for name, test := range map[string]func(*trial){
		"delivering": delivering, "resending": resending, "cancelling": cancelling,
		"stalling": stalling, "failing": failing, "reopening": reopening,
		"one bad event": oneBadEvent, "sign-in page": signInPage, "renewed secret": renewedSecret,
		"secret from a command": secretFromACommand,
	} {
		t.Run(name, func(t *testing.T) {
			c := &trial{T: t, Subject: newSubject(t)}
			c.sink = c.Open()
			t.Cleanup(func() { _ = c.sink.Close() })
			test(c)
		})
	}
}

type trial struct {
	*testing.T
	Subject
	sink sinks.Sink
}

func delivering(c *trial) {
	events := append(Events(0, 20), OddEvents()...)
	want := IDs(events)
	c.write(Batch(events...))
	for _, event := range events {
		clear(event.Record) // The loop reuses a batch's memory.
	}
	c.requireReceived(want, true)
}

func resending(c *trial) {
	batch := Batch(Events(0, 20)...)
	c.write(batch)
	c.reopen() // As after a crash before the cursor moved.
	c.write(batch)
	c.requireReceived(IDs(batch.Events), c.Once)
}

func cancelling(c *trial) {
	batch := Batch(Events(0, 20)...)
	ctx, cancel := context.WithCancel(c.Context())
	cancel()
	if err := c.sink.Write(ctx, batch); err != nil {
		c.requireNoBlame(err)
		c.write(batch)
	}
	c.requireReceived(IDs(batch.Events), c.Once)
}

func stalling(c *trial) {
	if c.Stall == nil {
		return
	}
	first, second := Batch(Events(0, 5)...), Batch(Events(5, 20)...)
	c.write(first)
	release := c.Stall()
	ctx, cancel := context.WithTimeout(c.Context(), 200*time.Millisecond)
	defer cancel()
	returned := make(chan error, 1)
	go func() { returned <- c.sink.Write(ctx, second) }()
	select {
	case err := <-returned:
		c.requireNoBlame(err)
	case <-time.After(10 * time.Second):
		c.Fatal("Write outlives its context")
	}
	release()
	c.write(second)
	c.requireReceived(IDs(slices.Concat(first.Events, second.Events)), c.Once)
}

func failing(c *trial) {
	first, second := Batch(Events(0, 5)...), Batch(Events(5, 20)...)
	c.write(first)
	c.requireReceived(IDs(first.Events), true)
	restore := c.Break()
	for range 2 {
		c.requireNoBlame(c.sink.Write(c.Context(), second))
	}
	restore()
	c.write(second)
	c.requireReceived(IDs(slices.Concat(first.Events, second.Events)), c.Once)
}

func reopening(c *trial) {
	c.reopen() // Closing an unused sink must do no harm.
	c.write(Batch(Events(0, 10)...))
	c.reopen()
	c.write(Batch(Events(10, 10)...))
	c.requireReceived(IDs(Events(0, 20)), true)
}

func (c *trial) reopen() {
	require.NoError(c, c.sink.Close())
	c.sink = c.Open()
}

// write tries again as the loop would, since a server may be coming back.
func (c *trial) write(batch sinks.Batch) {
	c.Helper()
	var err error
	eventually(func() bool {
		err = c.sink.Write(c.Context(), batch)
		if err != nil {
			c.requireNoBlame(err)
		}
		return err == nil
	})
	require.NoError(c, err)
}

// requireNoBlame requires a failure that makes no event a dead letter, and
// passes none off as delivered.
func (c *trial) requireNoBlame(err error) {
	c.Helper()
	require.Error(c, err)
	require.NotErrorIs(c, err, sinks.ErrTooLarge)
	require.NotErrorAs(c, err, new(*sinks.Refusal))
	if partial, ok := errors.AsType[*sinks.Partial](err); ok {
		require.Empty(c, partial.Rejected)
		require.NotEmpty(c, partial.Unsent)
	}
}

func (c *trial) requireReceived(want []string, once bool) {
	c.Helper()
	var got, distinct []string
	eventually(func() bool {
		got = c.Received()
		distinct = slices.Compact(slices.Sorted(slices.Values(got)))
		return len(distinct) >= len(want)
	})
	require.ElementsMatch(c, want, distinct)
	if once {
		assert.Len(c, got, len(want), "some events are there twice")
	}
}

func eventually(condition func() bool) {
	ticks := time.Tick(20 * time.Millisecond)
	for deadline := time.Now().Add(maxWait); !condition() && time.Now().Before(deadline); {
		<-ticks
	}
}

// IDs returns the events' ids as text.
func IDs(events []audit.Event) []string {
	ids := make([]string, len(events))
	for i := range events {
		ids[i] = events[i].ID.String()
	}
	return ids
}

// OddEvents returns events that every sink must take: identical records, other
// types, broken Unicode, and text that looks like the syntax of some format.
func OddEvents() []audit.Event {
	const identical = `{"actionName":"Sign In"}`
	events := []audit.Event{Event(Tenant, identical, 1), Event(Tenant, identical, 2)}
	for _, record := range []string{
		`{}`, `[1,2]`, `"text"`, `null`,
		`{"actionUser":"a\nb\r\n<13>1 - forged|x=y\t\\ \"}]\u0000","actionName":"=1+1|CEF:0|"}`,
		`{"actionUser":7,"clientIP":["192.0.2.1"],"status":{"a":1},"additionalDetails":"text","new":[{}]}`,
		`{"actionTime":"2024-10-14T07:41:50.1234567891Z","clientIP":"[2001:db8::1%eth0]:443","a":1,"a":2}`,
		"{\"comment\":\"\xff\\ud800\",\"additionalDetails\":{\"\\udc00\":1,\"\":2,\".\":3}}",
		fmt.Sprintf(`{"additionalDetails":{"n":%s}}`, strings.Repeat("9", 2001)),
	} {
		events = append(events, Event(Tenant, record, 1))
	}
	return events
}
