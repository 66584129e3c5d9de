package main

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/report"
	"auditshipper/internal/archive/search"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/config/scaffold"
	"auditshipper/internal/service"
)

// tour does the whole job in the demo's folder, and shows the command for each step.
type tour struct {
	ctx context.Context
	dir string
}

func (t tour) archive() string { return filepath.Join(t.dir, demoArchive) }

func step(command string) { fmt.Println("$ auditshipper", command) }

func (t tour) run() error {
	if err := session.WithService(filepath.Join(t.dir, host.LocalConfig), session.ToWork, t.collect); err != nil {
		return err
	}
	if err := t.search(); err != nil {
		return err
	}
	if err := t.verify(); err != nil {
		return err
	}
	fmt.Printf("\nThe byte is back. The events are in %s\nTry search and verify in that folder. For a real tenant, run `auditshipper init`.\n", filepath.Join(t.dir, demoOutput))
	return nil
}

func (t tour) collect(s *service.Service, results io.Writer) error {
	poll := func(sweep bool) error {
		summary, err := s.Once(t.ctx, sweep, time.Minute, func(service.Progress) {})
		if err != nil {
			return err
		}
		return printSummary(results, summary, false)
	}
	fmt.Println()
	step("once          # collect into a file and a signed archive")
	if err := poll(false); err != nil {
		return err
	}
	step("once --sweep  # read again: ship nothing twice, seal whole days")
	return poll(true)
}

func (t tour) search() error {
	const condition, column, lines = "status=fail*", "actionUser", 3
	step(fmt.Sprintf("search %s --where '%s' --count-by %s | head -%d", demoArchive, condition, column, lines))
	where, whereErr := search.ParseCondition(condition)
	columns, columnsErr := search.ParseColumns([]string{column})
	reader, err := archive.Open(t.archive())
	if err = errors.Join(err, whereErr, columnsErr); err != nil {
		return err
	}
	var table strings.Builder
	_, err = search.Search{Filter: search.Filter{Conditions: []search.Condition{where}}, CountBy: columns}.Run(t.ctx, reader, &table)
	rows := slices.Collect(strings.Lines(table.String()))
	fmt.Print(strings.Join(rows[:min(len(rows), lines)], ""))
	return err
}

func (t tour) verify() error {
	key, err := readPublicKey(filepath.Join(t.dir, scaffold.PublicKey))
	if err != nil {
		return err
	}
	today := time.Now().UTC().Truncate(24 * time.Hour)
	period := archive.Selection{From: today.AddDate(0, 0, -24), To: today.AddDate(0, 0, -10)}
	demands := archive.Demands{Keys: []ed25519.PublicKey{key}, Sealed: &period}
	expect := func(sound bool) error {
		found, err := verifyFolder(t.ctx, t.archive(), demands)
		if err != nil {
			return err
		}
		report.WriteFaults(os.Stdout, found.Faults)
		fmt.Println(report.Page{Report: found, Demands: demands}.Verdict())
		if found.OK != sound {
			return errors.New("the demo did not expect that verdict")
		}
		return nil
	}
	step(fmt.Sprintf("verify %s --public-key %s --from %s --to %s",
		demoArchive, scaffold.PublicKey, period.From.Format(time.DateOnly), period.To.Format(time.DateOnly)))
	if err := expect(true); err != nil {
		return err
	}
	fmt.Println("# The same, after one byte of one day has been changed:")
	days, err := fs.Glob(os.DirFS(t.archive()), demoTenant+"/*/*/*.jsonl.zst")
	if err != nil || len(days) == 0 {
		return errors.Join(err, errors.New("the demo's archive has no file"))
	}
	victim := filepath.Join(t.archive(), days[len(days)/2])
	if err := flipByte(victim); err != nil {
		return err
	}
	return errors.Join(expect(false), flipByte(victim))
}

// flipByte undoes itself.
func flipByte(path string) error {
	content, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	content[len(content)/2] ^= 1
	return os.WriteFile(path, content, 0o600)
}
