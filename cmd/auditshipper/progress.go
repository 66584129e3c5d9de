package main

import (
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"auditshipper/internal/service"
)

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// progressBar draws on stderr if that is a terminal, from the first update on.
type progressBar struct {
	activity string
	bar      *progressbar.ProgressBar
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

func (p *progressBar) update(progress service.Progress) {
	if p.bar == nil {
		if !isTerminal(os.Stderr) {
			return
		}
		p.bar = progressbar.NewOptions(barSteps,
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetWidth(25), progressbar.OptionSetDescription(p.activity),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetRenderBlankState(true))
	}
	barIsShown.Store(true)
	p.bar.Describe(fmt.Sprintf("%s, %s records", p.activity, humanize.Comma(int64(progress.Records))))
	// A full bar stops drawing, and delivery may have some way to go.
	_ = p.bar.Set(min(int(progress.Fraction*barSteps), barSteps-1))
}

func (p *progressBar) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
		barIsShown.Store(false)
	}
}
