// Package verify gives the verdict on an archive or an export.
//
// To trust that verdict, an auditor has to read only this package, scan and
// archive. None of the three can write, log or use the network, and the rules in
// .golangci.yml keep it so.
package verify

import (
	"context"
	"fmt"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// progressFunc is told what fraction of the work is done, and how many events that covers.
type progressFunc = func(fraction float64, events int)

// Run checks every byte of an archive or an export. What is wrong with it is
// in the report. An error means that Run could not tell. onProgress may be nil.
func Run(ctx context.Context, folder scan.Folder, policy Policy, onProgress progressFunc) (Report, error) {
	if onProgress == nil {
		onProgress = func(float64, int) {}
	}
	info, err := folder.Identify()
	if err != nil {
		return Report{}, err
	}
	if info != nil {
		return verifyExport(ctx, folder, info, policy, onProgress)
	}
	return verifyArchive(ctx, folder, policy, onProgress)
}

// verifier checks each frame as the manifest commits it. So it keeps a little
// for each file, and nothing for each frame.
type verifier struct {
	index      *scan.FileIndex
	policy     Policy
	onProgress progressFunc

	report       Report
	coverage     coverage
	manifestSize int64
	events       int
	// sawHead is set once the chain has held the policy's head.
	sawHead bool
	// untrusted is the first entry that none of the policy's keys has signed.
	untrusted *archive.Fault
}

func verifyArchive(ctx context.Context, folder scan.Folder, policy Policy, onProgress progressFunc) (Report, error) {
	manifest, size, err := folder.OpenManifest()
	if err != nil {
		return Report{}, err
	}
	defer manifest.Close()
	index := folder.NewFileIndex(manifest, func(archive.File) bool { return true })
	v := &verifier{index: index, policy: policy, onProgress: onProgress, report: newReport(), coverage: coverage{}, manifestSize: size}
	index.OnEntry, index.OnCommit = v.takeEntry, v.takeFrame

	// First, all that the manifest lists must be there.
	if err := index.CatchUp(ctx); err != nil {
		return Report{}, err
	}
	// Second, nothing else may be there.
	foreign, err := index.FindUnlisted(ctx, func(ctx context.Context) (map[string]int64, error) {
		listing, err := folder.ListAll(ctx)
		delete(listing.Sizes, archive.ManifestName)
		v.report.Ignored = listing.Ignored
		return listing.Sizes, err
	})
	if err != nil {
		return Report{}, err
	}
	// Third, an unfinished write may hold only what a crash can leave.
	if _, err := index.CheckAnnounced(ctx); err != nil {
		return Report{}, err
	}
	v.reportUnfinished()
	v.reportChain()
	v.coverage.complete(&v.report, index.Files)
	v.report.Faults = append(v.report.Faults, foreign...)
	v.report.judge(policy, v.coverage)
	return v.report, nil
}

func (v *verifier) takeEntry(e *archive.Entry) {
	chain := &v.index.Chain
	v.sawHead = v.sawHead || e.Hash == v.policy.Head
	v.report.Format = max(v.report.Format, e.Format)
	if e.Op == archive.OpCreate {
		v.report.ID = e.ID
	}
	v.report.takeKey(chain.Key)
	if v.untrusted == nil && !v.policy.trusts(chain.Key) {
		v.untrusted = &archive.Fault{File: archive.ManifestName, Kind: archive.Untrusted, Detail: fmt.Sprintf("line %d %s", chain.Lines, howSigned(chain.Key))}
	}
	for _, repair := range e.Repairs {
		repair.Time = e.Time
		v.report.Repairs = append(v.report.Repairs, repair)
	}
	v.onProgress(min(float64(chain.Offset)/float64(max(v.manifestSize, 1)), 1), v.events)
}

func (v *verifier) takeFrame(state *scan.FileState, f archive.Frame, _ bool) error {
	v.events += f.Events
	content, err := v.index.CheckFrame(state, f)
	if err == nil && state.Fault == nil && state.Kind == archive.SealFile && v.index.Chain.Last.Op == archive.OpSeal {
		v.checkSeal(state, content)
	}
	return err
}

// checkSeal compares a seal with its day's files, as they stood when it was made.
func (v *verifier) checkSeal(seals *scan.FileState, content []byte) {
	seal, err := archive.ParseSealFile(seals.File, content)
	if err != nil {
		seals.SetFault(archive.Changed, "its seal %v", err)
		return
	}
	for _, listed := range seal.Files {
		// A file that is at fault is reported under its own name.
		data := v.index.Files[listed.File]
		if data == nil || data.Fault == nil && data.AsSealed() != listed {
			seals.SetFault(archive.Changed, "its seal does not match %s", listed.File)
		}
	}
	seals.Sealed = true
	v.coverage.takeSeal(seal)
}

func (v *verifier) reportUnfinished() {
	chain, report := &v.index.Chain, &v.report
	if chain.CheckEnd() || chain.Uncommitted != nil {
		report.Unfinished = append(report.Unfinished, archive.ManifestName)
	}
	if e := chain.Announced(); e != nil {
		for _, f := range e.Frames {
			report.Unfinished = append(report.Unfinished, f.File)
			report.UnfinishedEvents += int64(f.Events)
		}
	}
}

func (v *verifier) reportChain() {
	chain, report := &v.index.Chain, &v.report
	report.Faults = v.index.Faults
	if v.untrusted != nil {
		report.Faults = append(report.Faults, *v.untrusted)
	}
	if v.policy.Head != "" && !v.sawHead {
		report.addFault(archive.ManifestName, archive.RolledBack, "it lacks the head "+v.policy.Head+", so it was rolled back or rewritten, or is another archive")
	}
	report.Entries = chain.Lines
	if chain.Last != nil {
		report.Head = chain.Last.Hash
	} else {
		report.Signed = false
	}
	if !v.index.KeptFrom.IsZero() {
		report.KeptFrom = v.index.KeptFrom.Format(time.DateOnly)
	}
}
