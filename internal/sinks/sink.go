// Package sinks defines what a destination must do, and holds the one loop
// that delivers to all of them. A sink writes and says what went wrong; selecting,
// masking, retry, backoff, batching and dead letters belong to the loop.
package sinks

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/config/setting"
)

// Sink is one destination. One goroutine at a time calls its methods.
type Sink interface {
	// Write returns nil once every event is as safe as the destination can make
	// it; the cursor then moves and the events are gone from the spool.
	//
	// ErrTooLarge, ErrFatal, *Refusal, *Partial and *Ambiguous have their own meanings.
	// Any other error is a failure of the whole sink, and the same batch comes
	// again, also after a restart. Write returns soon after ctx ends, and keeps no part of the batch.
	Write(ctx context.Context, batch Batch) error
	Close() error
}

// Batch is one or more events in the order of collection. They are selected, masked
// and labelled already. A sink whose Target has Chat gets a Message in their place.
type Batch struct {
	Events  []audit.Event
	Journal Journal
	Message *Message
}

// Journal lets a sink note what it is about to write, so that after a failure
// or a crash it can tell how far it got. It serves sinks that are not Limited
// and return no ErrTooLarge, *Refusal, *Partial or *Ambiguous.
type Journal interface {
	// Note returns what was last saved for this very batch, or nil.
	Note() []byte
	// Save stores the note durably. From then on the batch comes again with
	// exactly the same events until a Write of it returns nil.
	Save(note []byte) error
}

// Limited is a Sink that wants smaller batches than the default.
type Limited interface {
	// Limit gives the most events, and bytes of records, for one Write. A single
	// larger event still comes, alone.
	Limit() (events, bytes int)
}

// Lingering is a Sink that stores a large batch in less room than small ones.
// While events keep coming, the loop lets a batch grow for a few seconds.
type Lingering interface{ Lingers() }

// Checker is a Sink that can try its destination. Check is called on a sink of
// its own, perhaps beside one that is writing.
type Checker interface {
	// Check ships nothing and changes nothing. It says in a few words what it
	// found, or fails with the cause and the fix.
	Check(ctx context.Context) (found string, err error)
}

// Warning is Check's error for a destination that works, but not as its operator may think.
type Warning struct{ Text string }

func (w *Warning) Error() string { return w.Text }

// ErrFatal marks a fatal failure, such as a closed standard output, which only
// a restart can fix. It ends the daemon, and a command stops waiting for the sink.
var ErrFatal = errors.New("only a restart can fix that")

// Refusal says that the whole batch was refused because of some event in it. The
// batch comes again in smaller parts, and an event that is refused alone becomes
// a dead letter.
type Refusal struct {
	Reason string
	// Index is that of the event which the destination named, or nil.
	Index *int
}

func (r *Refusal) Error() string { return r.Reason }

// ErrTooLarge says that the batch was refused for its size. The loop treats it as a Refusal.
var ErrTooLarge = errors.New("too large for the sink")

// Partial reports a batch whose events fared differently. Those that it does
// not name were delivered.
type Partial struct {
	// Rejected events will never be accepted, and become dead letters.
	Rejected []Rejection
	// Unsent holds the indexes of events to send again, and Cause says why. With
	// no Cause, and other events settled, they go again without a pause.
	Unsent []int
	Cause  error
}

// Rejection names an event by its index in the batch.
type Rejection struct {
	Index  int
	Reason string
}

func (p *Partial) Error() string {
	if p.Cause != nil {
		return p.Cause.Error()
	}
	return fmt.Sprintf("%d events were rejected and %d not sent", len(p.Rejected), len(p.Unsent))
}

func (p *Partial) Unwrap() error { return p.Cause }

// Ambiguous is a failure such as a plain 400, which may be about one event or about
// the whole sink. The loop finds out which by sending a probe event. It may be a
// Partial's Cause.
type Ambiguous struct {
	Cause error
	// RetryBudget is how many plain retries come before a probe, for a failure that tends to pass.
	RetryBudget int
	// OthersAccepted is set if the same write delivered other events, so that no probe is needed.
	OthersAccepted bool
	// SinkDecides is for a sink that gets a result for each event, and finds poison
	// events itself. The loop only sends it a probe event to compare with.
	SinkDecides bool
}

func (s *Ambiguous) Error() string { return s.Cause.Error() }
func (s *Ambiguous) Unwrap() error { return s.Cause }

// Throttled is a failure for which the destination named a pause.
type Throttled struct {
	Pause time.Duration
	Cause error
}

func (t *Throttled) Error() string { return t.Cause.Error() }
func (t *Throttled) Unwrap() error { return t.Cause }

// Configure reads a sink's own keys, and reports what is wrong to the block.
// Its result is used only if nothing is.
type Configure func(block *setting.Block) Target

// Target is a sink as configured.
type Target struct {
	// Open makes the sink without reaching its destination, which may be down.
	Open func(Env) (Sink, error)
	// Claim names what only one sink may write to, such as a path, or is empty.
	Claim string
	// Archive is set for a sink that can be read back and needs maintenance.
	Archive Archive
	// Format writes an event as the sink does, without its envelope, for `search --as-sink`.
	// It is nil for a chat sink.
	Format format.Format
	// Chat is set for a sink that posts messages for people.
	Chat *Chat
	// DefaultInclude stands in for an include that is not set.
	DefaultInclude []match.Selector
	// Locate says where the events of the named tenant are. It is nil unless the sink writes files or objects.
	Locate func(tenant string) Location
	// StoresTenantsApart is set if a batch that was interrupted may come again without one
	// tenant's events, and the sink's Journal still keeps the others from being stored twice.
	StoresTenantsApart bool
}

// Location is where a sink puts one tenant's events.
type Location struct {
	// Path is a file, a folder or a URL. A ? stands for a digit of the date.
	Path string
	// Own is set if no other name's events go there.
	Own bool
	// Checked is set if the sink has looked there, and Found if it found something.
	Checked, Found bool
}

// Stdout is the Claim of a sink that writes to standard output.
const Stdout = "standard output"

// Env is what the program gives a sink.
type Env struct {
	Log *zap.Logger
	// Shortened counts the events that were delivered with a value cut to fit.
	Shortened *atomic.Int64
	// SearchCommand returns a command that prints this sink's events of these tenants, less
	// its range. It is false where no one archive holds them. A check has none.
	SearchCommand func(tenants []string) (command string, complete bool)
}

// Title names a sink in a message: vault, or vault (contoso) for one tenant's own archive.
func Title(name, tenant string) string {
	if tenant == "" {
		return name
	}
	return name + " (" + tenant + ")"
}

// LogOf returns a logger that names the sink, and the tenant unless that is empty.
func LogOf(log *zap.Logger, name, tenant string) *zap.Logger {
	if tenant == "" {
		return log.With(zap.String("sink", name))
	}
	return log.With(zap.String("sink", name), zap.String("tenant", tenant))
}
