package console

import (
	"os"
	"time"

	"auditshipper/internal/platform/progress"
)

// resultsPause is how long results on a terminal must pause before the bar shows.
const resultsPause = 500 * time.Millisecond

// Results is stdout for a command that prints while its bar is running. If both are
// on one terminal, the bar shows only while the results pause.
type Results struct {
	bar Bar
	// quietUntil is zero unless the results go to a terminal.
	quietUntil time.Time
}

// NewResults starts the first pause.
func NewResults() *Results {
	if IsTerminal(os.Stdout) {
		return &Results{quietUntil: time.Now().Add(resultsPause)}
	}
	return &Results{}
}

func (r *Results) Write(results []byte) (int, error) {
	if !r.quietUntil.IsZero() {
		r.Clear()
		r.quietUntil = time.Now().Add(resultsPause)
	}
	return os.Stdout.Write(results)
}

// Step is the bar's, but drops the updates that come too soon after a result.
func (r *Results) Step(activity string) progress.Func {
	show := r.bar.Step(activity)
	return func(update progress.Update) {
		if time.Now().After(r.quietUntil) {
			show(update)
		}
	}
}

// Clear takes the bar off the screen.
func (r *Results) Clear() { r.bar.Clear() }
