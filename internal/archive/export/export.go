// Package export copies one tenant's sealed days to a new folder, which an
// auditor can verify without the rest of the archive.
package export

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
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
	// GivenUp counts the gaps that the seals name, and Elsewhere is set if they name misdated records.
	GivenUp   int  `json:"given_up"`
	Elsewhere bool `json:"strays_left_out"`
}

// Write copies a tenant's days, with their seals, to a new or empty folder. It
// makes nothing unless every day that the range touches is sealed and sound.
func Write(ctx context.Context, r *reader.Reader, out, tenant string, from, to time.Time, onProgress progress.Func) (Summary, error) {
	s := archive.Selection{From: from, To: to, Tenants: []string{strings.ToLower(tenant)}}.WholeDays()
	out, err := filepath.Abs(out)
	if err == nil {
		err = requireRoom(r, out)
	}
	if err == nil {
		err = r.RequireTenant(tenant)
	}
	if err != nil {
		return Summary{}, err
	}
	seals, err := sealsToExport(ctx, r, s)
	if err != nil {
		return Summary{}, err
	}
	// The folder gets its name only when it is whole.
	draft := disk.Writable(durable.OS{}, out+".unfinished-"+rand.Text()[:8])
	defer os.RemoveAll(draft.Dir)
	info := archive.ExportInfo{Format: archive.FormatVersion, Archive: seals[0].Archive, Tenant: s.Tenants[0], First: seals[0].Date, Last: seals[len(seals)-1].Date}
	done := Summary{Tenant: info.Tenant, First: info.First, Last: info.Last, Days: len(seals), Signed: true}
	for i, seal := range seals {
		if err := copyDay(ctx, r, seal, draft); err != nil {
			return Summary{}, err
		}
		done.Events += int64(seal.Events)
		done.GivenUp += len(seal.GivenUp)
		done.Signed = done.Signed && seal.Key != nil
		done.Elsewhere = done.Elsewhere || seal.Elsewhere > 0
		onProgress.Report(float64(i+1)/float64(len(seals)), int(done.Events))
	}
	text, _ := json.Marshal(info) // It has only text and a number.
	if err := draft.Create(archive.ExportName, strings.NewReader(string(text)+"\n")); err != nil {
		return Summary{}, err
	}
	return done, publish(draft, out)
}

func requireRoom(r *reader.Reader, out string) error {
	if dir, err := filepath.Abs(r.Dir); err == nil && strings.HasPrefix(out+string(filepath.Separator), dir+string(filepath.Separator)) {
		return fmt.Errorf("%s lies within the archive, which holds nothing else; name a folder outside it", out)
	}
	if found, err := os.ReadDir(out); len(found) > 0 || err != nil && !errors.Is(err, os.ErrNotExist) {
		return fmt.Errorf("%s exists, and is not an empty folder; name a new one", out)
	}
	return nil
}

func sealsToExport(ctx context.Context, r *reader.Reader, s archive.Selection) (seals []*archive.Seal, err error) {
	tenant := s.Tenants[0]
	var unsealed []time.Time
	var files []archive.File
	for date := range s.Days() {
		if date.Equal(s.From) || date.Day() == 1 {
			files, err = r.FilesIn(archive.Series{Tenant: tenant, Day: date}.Folder())
			if err != nil {
				return nil, err
			}
		}
		seal, _, err := r.ReadSeal(tenant, date)
		current := seal != nil
		if current {
			current, err = r.SealMatchesSizes(seal, files)
		}
		err = errors.Join(err, context.Cause(ctx))
		if err != nil {
			return nil, err
		}
		if current {
			seals = append(seals, seal)
		} else {
			unsealed = append(unsealed, date)
		}
	}
	if len(unsealed) > 0 || len(seals) == 0 {
		return nil, fmt.Errorf("nothing was exported, since these days of %s are not sealed, or are damaged: %s. `auditshipper verify` lists the sealed days",
			tenant, strings.Join(archive.DayRanges(unsealed), ", "))
	}
	return seals, requireOurs(ctx, r, seals)
}

// requireOurs asks the chain about a seal whose key is neither the archive's first nor its last.
func requireOurs(ctx context.Context, r *reader.Reader, seals []*archive.Seal) error {
	trusted := func(s *archive.Seal) bool { return s.Archive == r.ExportInfo.Archive }
	if r.ExportInfo == nil {
		manifest, size, err := r.OpenManifest()
		if err != nil {
			return err
		}
		defer manifest.Close()
		isOwn, listed := r.OwnSealCheck(manifest, size), map[string]bool{}
		index := r.IndexManifest(manifest, func(f archive.File) bool { return f.Kind == archive.SealFile && f.Tenant == seals[0].Tenant })
		index.Chain.LastSignatureOnly = true
		index.OnCommit = func(_ *scan.FileState, f archive.Frame, _ bool) error {
			listed[f.SHA256] = true
			return nil
		}
		trusted = func(s *archive.Seal) bool {
			return isOwn(s) || index.CatchUp(ctx) == nil && len(index.Faults) == 0 && listed[archive.HexSum([]byte(string(s.Line)+"\n"))]
		}
	}
	for _, s := range seals {
		if !trusted(s) {
			return errors.Join(context.Cause(ctx), r.Explain(archive.Fault{File: archive.SealFileOf(s.Tenant, s.Day).Name(), Kind: archive.Changed, Detail: "its seal is not this archive's"}))
		}
	}
	return nil
}

func copyDay(ctx context.Context, r *reader.Reader, s *archive.Seal, to disk.Folder) error {
	for _, listed := range s.Files {
		if err := copyFile(ctx, r, listed, to); err != nil {
			return err
		}
	}
	return to.Create(archive.SealFileOf(s.Tenant, s.Day).Name(), strings.NewReader(string(s.Line)+"\n"))
}

func copyFile(ctx context.Context, r *reader.Reader, listed archive.SealedFile, to disk.Folder) error {
	checker := r.NewChecker(listed.File)
	defer checker.Close()
	content, fault, err := reader.OpenSpan(checker, scan.SpanOfSealed(listed))
	if err != nil {
		return err
	}
	if fault != nil {
		return fmt.Errorf("nothing was exported: %w", r.Explain(*fault))
	}
	return errors.Join(context.Cause(ctx), to.Create(listed.File, content))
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
