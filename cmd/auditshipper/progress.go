package main

import (
	"fmt"
	"os"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"auditshipper/internal/daemon"
)

func isTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// progressBar draws on stderr if that is a terminal, from the first update on.
type progressBar struct {
	activity string
	bar      *progressbar.ProgressBar
}

const barSteps = 1000

func (p *progressBar) update(progress daemon.Progress) {
	if p.bar == nil {
		if !isTerminal(os.Stderr) {
			return
		}
		p.bar = progressbar.NewOptions(barSteps,
			progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetWidth(25), progressbar.OptionSetDescription(p.activity),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetRenderBlankState(true))
	}
	p.bar.Describe(fmt.Sprintf("%s, %s records", p.activity, humanize.Comma(int64(progress.Records))))
	// A full bar stops drawing, and delivery may have some way to go.
	_ = p.bar.Set(min(int(progress.Fraction*barSteps), barSteps-1))
}

func (p *progressBar) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
	}
}
