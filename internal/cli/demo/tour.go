package demo

import (
	"context"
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
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/keyfile"
	"auditshipper/internal/archive/report"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/search"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/config"
	"auditshipper/internal/config/scaffold"
	"auditshipper/internal/service"
)

type tour struct {
	ctx          context.Context
	dir          string
	printSummary func(io.Writer, service.Summary) error
}

func (t tour) archive() string { return filepath.Join(t.dir, archiveDir) }

func step(command string) { fmt.Println("$ auditshipper", command) }

// Tour collects, seals, searches and verifies, and shows the command for each step.
// An empty dir stands for a new temporary folder.
func Tour(ctx context.Context, dir string, printSummary func(io.Writer, service.Summary) error) error {
	dir, api, err := start(dir, "warn")
	if err != nil {
		return err
	}
	defer api.Close()
	t := tour{ctx, dir, printSummary}
	if err := session.WithService(filepath.Join(t.dir, scaffold.ConfigFile), session.ToWork, t.collect); err != nil {
		return err
	}
	if err := t.search(); err != nil {
		return err
	}
	if err := t.showMasked(); err != nil {
		return err
	}
	if err := t.verify(); err != nil {
		return err
	}
	fmt.Printf("\nThe byte is back. The events are in %s\nTry search and verify in that folder. For a real tenant, run `auditshipper init`.\n", filepath.Join(t.dir, outputFile))
	return nil
}

func (t tour) collect(s *service.Service, results io.Writer) error {
	step("once  # collect into a file, a masked file and a signed archive")
	summary, err := s.Once(t.ctx, false, time.Minute, nil)
	if err != nil {
		return err
	}
	if err := t.printSummary(results, summary); err != nil {
		return err
	}
	step("once --sweep | head -1  # read again: ship nothing twice, seal whole days")
	summary, err = s.Once(t.ctx, true, time.Minute, nil)
	if err != nil {
		return err
	}
	if summary.Done() {
		summary.Sinks = nil // So that the tour fits one screen.
	}
	return t.printSummary(results, summary)
}

func (t tour) search() error {
	const condition, column, lines = "status=fail*", "actionUser", 2
	step(fmt.Sprintf("search %s --where '%s' --count-by %s | head -%d", archiveDir, condition, column, lines))
	where, whereErr := match.ParseCondition(condition)
	columns, columnsErr := search.ParseColumns([]string{column})
	if err := errors.Join(whereErr, columnsErr); err != nil {
		return err
	}
	return t.printFirst(lines, search.Search{Filter: search.Filter{Conditions: []match.Condition{where}}, CountBy: columns})
}

func (t tour) showMasked() error {
	const fields, lines = "actionUser,actionName,objectName,clientIP", 2
	step(fmt.Sprintf("search %s --as-sink %s --fields %s | head -%d", archiveDir, maskedSink, fields, lines))
	columns, columnsErr := search.ParseFields(strings.Split(fields, ","))
	c, err := config.Load(filepath.Join(t.dir, scaffold.ConfigFile))
	if err := errors.Join(err, columnsErr); err != nil {
		return err
	}
	sink := c.Sinks[slices.IndexFunc(c.Sinks, func(s config.Sink) bool { return s.Name == maskedSink })]
	return t.printFirst(lines, search.Search{Sink: &search.Sink{Takes: sink.Takes, Rules: sink.Rules}, Fields: columns})
}

func (t tour) printFirst(lines int, query search.Search) error {
	var table strings.Builder
	_, err := query.Run(t.ctx, t.archive(), &table)
	rows := slices.Collect(strings.Lines(table.String()))
	fmt.Print(strings.Join(rows[:min(len(rows), lines)], ""))
	return err
}

func (t tour) verify() error {
	keys, err := keyfile.ReadPublic(filepath.Join(t.dir, scaffold.PublicKey))
	if err != nil {
		return err
	}
	today := time.Now().UTC().Truncate(24 * time.Hour)
	period := archive.Selection{From: today.AddDate(0, 0, -24), To: today.AddDate(0, 0, -10)}
	policy := verify.Policy{Trust: scan.Trust{Keys: keys}, Sealed: &period}
	expect := func(sound bool) error {
		found, err := verify.Run(t.ctx, disk.ReadOnly(t.archive()), policy, nil)
		if err != nil {
			return err
		}
		report.WriteFaults(os.Stdout, found.Faults)
		fmt.Println(report.Page{Report: found, Policy: policy}.Verdict())
		if found.OK != sound {
			return errors.New("the demo did not expect that verdict")
		}
		return nil
	}
	step(fmt.Sprintf("verify %s --public-key %s --from %s --to %s",
		archiveDir, scaffold.PublicKey, period.From.Format(time.DateOnly), period.To.Format(time.DateOnly)))
	if err := expect(true); err != nil {
		return err
	}
	fmt.Println("# The same, after one byte of one day has been changed:")
	days, err := fs.Glob(os.DirFS(t.archive()), tenantName+"/*/*/*.jsonl.zst")
	if err != nil || len(days) == 0 {
		return errors.Join(err, errors.New("the demo's archive has no file"))
	}
	tampered := filepath.Join(t.archive(), days[len(days)/2])
	if err := flipByte(tampered); err != nil {
		return err
	}
	return errors.Join(expect(false), flipByte(tampered))
}

// flipByte changes one bit of the file. A second call changes it back.
func flipByte(path string) error {
	content, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	content[len(content)/2] ^= 1
	return os.WriteFile(path, content, 0o600)
}
