package main

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/session"
	"auditshipper/internal/condition"
	"auditshipper/internal/coverage"
	"auditshipper/internal/service"
	"auditshipper/internal/sinks"
)

func newJSONEncoder(out io.Writer) *json.Encoder {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder
}

func printJSONLine[T any](out io.Writer, value T) error { return newJSONEncoder(out).Encode(value) }

func printJSON[T any](out io.Writer, value T) error {
	encoder := newJSONEncoder(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// printTable aligns the rows under the tab-separated header. It prints nothing
// where there is no row.
func printTable(out io.Writer, header string, rows [][]string) error {
	if len(rows) == 0 {
		return nil
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, header)
	for _, row := range rows {
		for i, cell := range row {
			row[i] = display.Line(cell)
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	return table.Flush()
}

// printResult returns session.ErrUndone unless the command has done all that it should.
func printResult[T any](out io.Writer, result T, asJSON, done bool, printText func(io.Writer, T) error) error {
	if asJSON {
		printText = printJSON
	}
	err := printText(out, result)
	if err == nil && !done {
		return session.ErrUndone
	}
	return err
}

func printSummary(out io.Writer, summary service.Summary, asJSON bool) error {
	return printResult(out, summary, asJSON, summary.Done(), func(out io.Writer, summary service.Summary) error {
		_, err := io.WriteString(out, summaryText(summary))
		return err
	})
}

func summaryText(summary service.Summary) string {
	var text strings.Builder
	for _, tenant := range summary.Tenants {
		fmt.Fprintf(&text, "tenant %s: fetched %d, new %d%s%s%s%s%s\n", tenant.Name, tenant.Fetched, tenant.New, countIfAny("late", tenant.Late),
			countIfAny("changed", tenant.Changed), countIfAny("resent", tenant.Resent), countIfAny("gaps", len(tenant.Gaps)), failureIfAny(tenant.Error))
	}
	for _, sink := range summary.Sinks {
		fmt.Fprintf(&text, "sink %s: delivered %d%s%s%s%s%s\n", sinks.Title(sink.Name, sink.Tenant), sink.Delivered, countIfAny("filtered", sink.Filtered), countIfAny("shortened", sink.Shortened),
			countIfAny("dead letters", sink.DeadLetters), countIfAny("backlog", sink.Backlog), failureIfAny(sink.Error))
	}
	printConditions(&text, notYetTold(summary.Conditions, text.String()))
	return text.String()
}

func printConditions(out io.Writer, conditions condition.List) {
	for _, c := range conditions {
		display.Linef(out, "%s: %s, since %s: %s", c.Severity, c.Title(), display.Time(c.Since), c.Message)
		display.Linef(out, "  fix: %s", c.Fix)
	}
}

// notYetTold leaves out the conditions whose message is part of what has been printed.
func notYetTold(conditions condition.List, printed string) condition.List {
	return slices.DeleteFunc(slices.Clone(conditions), func(c condition.Condition) bool { return strings.Contains(printed, display.Line(c.Message)) })
}

func countIfAny(label string, count int) string {
	if count == 0 {
		return ""
	}
	return fmt.Sprintf(", %s %d", label, count)
}

func failureIfAny(reason string) string {
	if reason == "" {
		return ""
	}
	return "; FAILED: " + display.Line(reason)
}

func gapText(gap coverage.Gap) string {
	filter := strings.TrimSpace(gap.Product + " " + gap.GeoLocation)
	if filter != "" {
		filter = " (" + filter + ")"
	}
	return display.Line(fmt.Sprintf("from %s to %s%s: %s", display.Time(gap.From), display.Time(gap.To), filter, gap.Reason))
}
