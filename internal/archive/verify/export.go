package verify

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// exportVerifier checks an export, which has seals and no manifest.
type exportVerifier struct {
	folder scan.Folder
	info   *archive.ExportInfo
	policy Policy
	// sizes has all that the folder holds, and files all that it should hold.
	sizes map[string]int64
	files map[string]*scan.FileState

	report   Report
	coverage coverage
	events   int
}

// verifyExport compares each day with its seal, and then looks for files that no seal lists.
func verifyExport(ctx context.Context, folder scan.Folder, info *archive.ExportInfo, policy Policy, onProgress progressFunc) (Report, error) {
	listing, err := folder.ListAll(ctx)
	if err != nil {
		return Report{}, err
	}
	delete(listing.Sizes, archive.ExportName)
	v := &exportVerifier{folder: folder, info: info, policy: policy, sizes: listing.Sizes, files: map[string]*scan.FileState{}, report: newReport(), coverage: coverage{}}
	report, days := &v.report, info.Selection
	report.Export, report.Format, report.ID, report.Ignored = true, info.Format, info.Archive, listing.Ignored
	for date := range days.Days() {
		if err := errors.Join(v.checkDay(date), context.Cause(ctx)); err != nil {
			return Report{}, err
		}
		onProgress(float64(date.Add(archive.OneDay).Sub(days.From))/float64(days.To.Sub(days.From)), v.events)
	}
	report.Signed = report.Signed && len(report.Keys) > 0
	v.coverage.complete(report, v.files)
	for _, name := range slices.Sorted(maps.Keys(v.sizes)) {
		if v.files[name] == nil {
			report.addFault(name, archive.Planted, "no seal of the export lists it")
		}
	}
	if policy.Head != "" {
		report.addFault(archive.ExportName, archive.RolledBack, "an export has no chain that could hold a head; check it with --public-key")
	}
	report.judge(policy, v.coverage)
	return v.report, nil
}

func (v *exportVerifier) checkDay(date time.Time) error {
	seal, fault, err := v.folder.ReadExportedSeal(v.info, date)
	seals := &scan.FileState{File: archive.SealFileOf(v.info.Tenant, date), Fault: fault}
	v.files[seals.Name()] = seals
	if seal == nil {
		return err
	}
	v.report.takeKey(seal.Key)
	if !v.policy.trusts(seal.Key) {
		seals.SetFault(archive.Untrusted, "its seal %s", howSigned(seal.Key))
	}
	if v.sizes[seals.Name()] != int64(len(seal.Line))+1 {
		seals.SetFault(archive.Extended, "it holds more than its seal")
	}
	seals.Sealed = true
	v.coverage.takeSeal(seal)
	v.events += seal.Events
	for i, data := range scan.SealedFiles(seal) {
		data.Fault, err = v.folder.CheckSpan(data.Name(), data.Spans[0], nil)
		if err != nil {
			return err
		}
		if size := v.sizes[data.Name()]; size > data.Size {
			data.SetFault(archive.Extended, "it has %d bytes, and should have %d", size, data.Size)
		}
		if i == 0 {
			data.Events = int64(seal.Events) // A seal has one count for all of its files.
		}
		v.files[data.Name()] = data
	}
	return nil
}
