package console

import (
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"

	"auditshipper/internal/platform/progress"
)

// Bar is a progress bar. It draws on stderr if that is a terminal, from the first
// update on. The zero value is ready for use.
type Bar struct {
	// LineEvery is how often a line takes the bar's place where stderr is no terminal. Zero means never.
	LineEvery time.Duration

	lastLine time.Time
	activity string
	// drawn is nil while no bar is on the screen.
	drawn *progressbar.ProgressBar
}

const barSteps = 1000

// barIsShown is global, as the terminal is.
var barIsShown atomic.Bool

// besideBar is stderr for the log. A line takes the bar's place, and the bar returns below it.
type besideBar struct{ *os.File }

func (w besideBar) Write(line []byte) (int, error) {
	if !barIsShown.Load() {
		return w.File.Write(line)
	}
	const eraseLine = "\r\x1b[K"
	written, err := w.WriteString(eraseLine + string(line))
	return max(written-len(eraseLine), 0), err
}

// Step returns the callback for one step of a command, such as "verifying". A step's
// first update replaces the bar of the step before it.
func (b *Bar) Step(activity string) progress.Func {
	return func(update progress.Update) {
		if b.activity != activity {
			b.Clear()
			b.activity = activity
		}
		b.draw(update)
	}
}

func (b *Bar) draw(update progress.Update) {
	if b.drawn == nil {
		if !IsTerminal(os.Stderr) {
			b.printLine(update)
			return
		}
		b.drawn = progressbar.NewOptions(barSteps,
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetWidth(25), progressbar.OptionSetDescription(b.activity),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetRenderBlankState(true))
	}
	barIsShown.Store(true)
	b.drawn.Describe(fmt.Sprintf("%s, %s records", b.activity, humanize.Comma(int64(update.Records))))
	// A full bar stops drawing, and delivery may have some way to go.
	_ = b.drawn.Set(min(int(update.Fraction*barSteps), barSteps-1))
}

// printLine prints nothing for a command that ends within LineEvery.
func (b *Bar) printLine(update progress.Update) {
	switch {
	case b.LineEvery == 0:
	case b.lastLine.IsZero():
		b.lastLine = time.Now()
	case time.Since(b.lastLine) >= b.LineEvery:
		b.lastLine = time.Now()
		fmt.Fprintf(os.Stderr, "%s: %d%%, %s records\n", b.activity, int(100*update.Fraction), humanize.Comma(int64(update.Records)))
	}
}

// Clear takes the bar off the screen. Call it before anything else is printed.
func (b *Bar) Clear() {
	if b.drawn != nil {
		_ = b.drawn.Clear()
		b.drawn = nil
		barIsShown.Store(false)
	}
}
