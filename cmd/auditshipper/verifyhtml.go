package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/report"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/platform/bucket"
)

// htmlFlag is --html, of a command whose first argument is what it checks.
type htmlFlag struct {
	command *cobra.Command
	path    string
}

func addHTMLFlag(command *cobra.Command) *htmlFlag {
	f := &htmlFlag{command: command}
	command.Flags().StringVar(&f.path, "html", "", "also write the report to this `FILE`, as one page to hand over or print")
	return f
}

// check refuses a wrong name before a long verification, not after it.
func (f *htmlFlag) check() error {
	if !f.command.Flags().Changed("html") {
		return nil
	}
	if info, err := os.Stat(f.path); f.path == "" || f.path == "-" || err == nil && info.IsDir() {
		return usageError("--html needs the name of a file, such as report.html")
	}
	dir, err := filepath.Abs(filepath.Dir(f.path))
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if err != nil {
		return usageError("--html: %v; name a file in a folder that exists", err)
	}
	for below := ""; dir != below; below, dir = dir, filepath.Dir(dir) {
		if host.SameFile(dir, f.command.Flags().Arg(0)) {
			return usageError("--html: a file inside %s would be a fault at its next check; name one outside it", dir)
		}
	}
	return nil
}

func (f *htmlFlag) write(result verification, demands archive.Demands) error {
	if f.path == "" {
		return nil
	}
	source := f.command.Flags().Arg(0)
	if !bucket.IsURL(source) {
		source, _ = filepath.Abs(source) // It has just been read.
	}
	page := report.Page{Report: result.Report, Demands: demands, Source: source, Checked: time.Now(), Program: "auditshipper " + readBuild().Version}
	if result.Mirror != nil {
		page.MirrorNotes = result.Mirror.Notes()
	}
	var text bytes.Buffer
	err := page.Write(&text)
	if err == nil {
		err = os.WriteFile(f.path, text.Bytes(), 0o644)
	}
	if err != nil {
		return fmt.Errorf("cannot write the report: %w", err)
	}
	display.Linef(os.Stderr, "wrote the report to %s", f.path)
	return nil
}
