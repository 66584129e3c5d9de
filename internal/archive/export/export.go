// Package export copies one tenant's sealed days to a new folder, which an
// auditor can verify without the rest of the archive.
package export

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/platform/progress"
)

// Summary is what an export holds.
type Summary struct {
	Tenant string `json:"tenant"`
	First  string `json:"first_day"`
	Last   string `json:"last_day"`
	Days   int    `json:"days"`
	Events int64  `json:"events"`
	Signed bool   `json:"signed"`
	// Stamped counts the days that have a time stamp. Their tokens are not checked.
	Stamped int `json:"stamped_days"`
	// GivenUp counts the gaps that the seals name, and Elsewhere is set if they name misdated records.
	GivenUp   int  `json:"given_up"`
	Elsewhere bool `json:"strays_left_out"`
	// Exceptions are those that verify lists for these days of the archive.
	Exceptions []verify.Exception `json:"exceptions"`
}

// Write copies a tenant's days, with their seals and stamps, to a new or empty folder. It
// makes nothing unless every day that the range touches is sealed and sound.
func Write(ctx context.Context, r *reader.Reader, out, tenant string, from, to time.Time, onProgress progress.Func) (Summary, error) {
	s := archive.Selection{From: from, To: to, Tenants: []string{strings.ToLower(tenant)}}.WholeDays()
	out, err := resolveOutput(r, out)
	if err == nil {
		err = r.RequireTenant(tenant)
	}
	if err != nil {
		return Summary{}, err
	}
	// The folder gets its name only when it is whole.
	draft := disk.Writable(durable.OS{}, out+".unfinished-"+rand.Text()[:8])
	defer os.RemoveAll(draft.Dir)
	done, err := writeDraft(ctx, r, s, draft, onProgress)
	if err != nil {
		return Summary{}, fmt.Errorf("nothing was exported: %w", err)
	}
	return done, publish(draft, out)
}

// resolveOutput follows links, so that the export goes where a link leads, and the link stays.
func resolveOutput(r *reader.Reader, out string) (string, error) {
	resolved, err := disk.Resolve(out)
	if err != nil {
		return "", fmt.Errorf("%w; name a new or empty folder", err)
	}
	if disk.IsWithin(resolved, r.Dir) {
		return "", fmt.Errorf("%s lies within the archive, which holds nothing else; name a folder outside it", resolved)
	}
	if found, err := os.ReadDir(resolved); len(found) > 0 || err != nil && !errors.Is(err, os.ErrNotExist) {
		return "", fmt.Errorf("%s exists, and is not an empty folder; name a new one", resolved)
	}
	return resolved, nil
}

func writeDraft(ctx context.Context, r *reader.Reader, s archive.Selection, draft disk.Folder, onProgress progress.Func) (Summary, error) {
	plan, err := planUnderAllNames(ctx, r, s)
	if err != nil {
		return Summary{}, err
	}
	days, err := daysToExport(plan, s, time.Now())
	if err != nil {
		return Summary{}, err
	}
	done := Summary{Tenant: s.Tenants[0], First: days[0].Seal.Date, Last: days[len(days)-1].Seal.Date, Days: len(days), Signed: true}
	done.Exceptions = verify.Exceptions(plan.Result, s)
	if i := slices.IndexFunc(done.Exceptions, func(e verify.Exception) bool { return e.Kind == verify.IDChange }); i >= 0 {
		return Summary{}, fmt.Errorf("%s: %s. Export the days before and after that separately", done.Tenant, done.Exceptions[i].Message)
	}
	for i, day := range days {
		if err := copyDay(ctx, plan, day, draft); err != nil {
			return Summary{}, err
		}
		done.Events += int64(day.Seal.Events)
		done.GivenUp += len(day.Seal.GivenUp)
		done.Signed = done.Signed && day.Seal.Key != nil
		done.Elsewhere = done.Elsewhere || day.Seal.Elsewhere > 0
		onProgress.Report(float64(i+1)/float64(len(days)), int(done.Events))
	}
	info := archive.ExportInfo{Format: archive.BaseFormat, Archive: plan.ID, Tenant: done.Tenant, First: done.First, Last: done.Last}
	done.Stamped, err = copyStamps(ctx, plan, days, draft)
	if err := cmp.Or(err, copyHandovers(plan.Handovers, draft)); err != nil {
		return Summary{}, err
	}
	if done.Stamped+len(plan.Handovers) > 0 {
		info.Format = archive.NewestFormat
	}
	text, _ := json.Marshal(info) // It has only text and a number.
	return done, draft.Create(archive.ExportName, strings.NewReader(string(text)+"\n"))
}

func copyDay(ctx context.Context, plan *reader.Plan, day scan.Day, to disk.Folder) error {
	day.Data = slices.DeleteFunc(slices.Clone(day.Data), func(file *scan.FileState) bool { return file.IsMisdated() })
	faults, err := plan.ReadDay(ctx, day, nil)
	if err != nil {
		return err
	}
	if len(faults) > 0 {
		return plan.Explain(faults[0])
	}
	for _, listed := range day.Seal.Files {
		if err := copySpan(plan.Folder, listed.File, scan.SpanOfSealed(listed), to); err != nil {
			return err
		}
	}
	return errors.Join(context.Cause(ctx), copySpan(plan.Folder, day.Seals.Name(), day.Seals.LastSeal, to))
}

// copyStamps returns how many of the days have one.
func copyStamps(ctx context.Context, plan *reader.Plan, days []scan.Day, to disk.Folder) (stamped int, err error) {
	byDay, err := plan.StampsOf(ctx, slices.All(days))
	copied := map[scan.Stamp]bool{}
	for _, stamps := range byDay {
		stamped += min(len(stamps), 1)
		for _, stamp := range stamps {
			for _, file := range []*scan.FileState{stamp.List, stamp.Token} {
				if !copied[stamp] && err == nil {
					err = copySpan(plan.Folder, file.Name(), file.Spans[0], to)
				}
			}
			copied[stamp] = true
		}
	}
	return stamped, err
}

// copyHandovers also copies those that came after the days, since they say when the days' key was retired.
func copyHandovers(handovers scan.Handovers, to disk.Folder) error {
	if len(handovers) == 0 {
		return nil
	}
	var lines bytes.Buffer
	for _, handover := range handovers {
		lines.Write(handover.Line)
		lines.WriteByte('\n')
	}
	return to.Create(archive.HandoversName, &lines)
}

// copySpan makes a file that holds only the span.
func copySpan(from scan.Folder, name string, span scan.Span, to disk.Folder) error {
	checker := from.NewChecker(name)
	defer checker.Close()
	content, fault, err := checker.Open(span)
	if err != nil {
		return err
	}
	if fault != nil {
		return from.Explain(*fault)
	}
	return to.Create(name, content)
}

// publish gives the draft its final name, which an empty folder may have had.
func publish(draft disk.Folder, out string) error {
	if err := os.Remove(out); err != nil && !errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%w; name a folder that does not exist yet", err)
	}
	renamed, err := durable.Publish(draft.Disk, draft.Dir, out)
	// A drop box, which this user may write to but not list, cannot be synced. The export is whole all the same.
	if err != nil && (!renamed || !errors.Is(err, os.ErrPermission)) {
		return durable.ExplainWrite(out, err)
	}
	return nil
}
