package archive

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"time"
)

// verifier checks each frame as the manifest commits it, so that it keeps
// little for each file and nothing for each frame.
type verifier struct {
	*FileIndex
	Demands
	onProgress Progress

	report       Report
	coverage     coverage
	manifestSize int64
	sawHead      bool
	untrusted    *Fault
	events       int
}

// Verify checks every byte of the archive. An error means that it could not tell.
func (r *Reader) Verify(ctx context.Context, demands Demands, onProgress Progress) (Report, error) {
	if r.export != nil {
		return r.verifyExport(ctx, demands, onProgress)
	}
	manifest, size, err := r.OpenManifest()
	if err != nil {
		return Report{}, err
	}
	defer manifest.Close()
	v := &verifier{
		FileIndex: r.NewFileIndex(manifest, func(File) bool { return true }),
		Demands:   demands, onProgress: onProgress, report: newReport(), coverage: coverage{}, manifestSize: size,
	}
	v.onLine, v.OnCommit = v.takeEntry, v.takeFrame
	if err := v.CatchUp(ctx); err != nil {
		return Report{}, err
	}
	foreign, err := v.FindUnlisted(ctx, func(ctx context.Context) (map[string]int64, error) {
		found, err := v.ListAll(ctx)
		delete(found.Sizes, ManifestName)
		v.report.Ignored = found.Ignored
		return found.Sizes, err
	})
	if err == nil {
		_, err = v.CheckAnnounced(ctx)
	}
	if err != nil {
		return Report{}, err
	}
	v.conclude(foreign)
	return v.report, nil
}

func (report *Report) takeKey(key ed25519.PublicKey) {
	if report.Signed = report.Signed && len(key) > 0; len(key) > 0 {
		report.Keys = including(report.Keys, base64.StdEncoding.EncodeToString(key))
	}
}

func howSigned(untrusted ed25519.PublicKey) string {
	if len(untrusted) == 0 {
		return "is not signed"
	}
	return "is signed by another key"
}

func (v *verifier) takeEntry(e *Entry) {
	v.sawHead, v.report.Format = v.sawHead || e.Hash == v.Head, max(v.report.Format, e.Format)
	if e.Op == OpCreate {
		v.report.ID = e.ID
	}
	v.report.takeKey(v.Key)
	if v.untrusted == nil && !v.trusts(v.Key) {
		v.untrusted = &Fault{ManifestName, Untrusted, fmt.Sprintf("line %d %s", v.Lines, howSigned(v.Key))}
	}
	for _, r := range e.Repairs {
		r.Time = e.Time
		v.report.Repairs = append(v.report.Repairs, r)
	}
	if v.onProgress != nil {
		v.onProgress(min(float64(v.Offset)/float64(max(v.manifestSize, 1)), 1), v.events)
	}
}

func (v *verifier) takeFrame(a *FileState, f Frame, _ bool) error {
	v.events += f.Events
	if err := v.CheckFrame(a, f); err != nil || a.Fault != nil || a.Kind != SealFile || v.Last.Op != OpSeal {
		return err
	}
	s, err := ParseSealFile(a.File, v.buffer)
	if err != nil {
		a.SetFault(Changed, "its seal %v", err)
		return nil
	}
	for _, listed := range s.Files {
		switch data := v.Files[listed.File]; {
		case data != nil && data.Fault != nil: // That is named already.
		case data == nil || data.sum == nil || data.AsSealed() != listed:
			a.SetFault(Changed, "its seal does not match %s", listed.File)
		}
	}
	a.sealed = v.coverage.takeSeal(s)
	return nil
}

func (v *verifier) conclude(foreign []Fault) {
	report := &v.report
	if v.CheckEnd() || v.Uncommitted != nil {
		report.Unfinished = append(report.Unfinished, ManifestName)
	}
	if e := v.Announced(); e != nil {
		for _, f := range e.Frames {
			report.Unfinished, report.UnfinishedEvents = append(report.Unfinished, f.File), report.UnfinishedEvents+int64(f.Events)
		}
	}
	if report.Faults = v.Faults; v.untrusted != nil {
		report.Faults = append(report.Faults, *v.untrusted)
	}
	if v.Head != "" && !v.sawHead {
		report.Faults = append(report.Faults, Fault{ManifestName, RolledBack, "it lacks the head " + v.Head + ", so it was rolled back or rewritten, or is another archive"})
	}
	if report.Entries = v.Lines; v.Last != nil {
		report.Head = v.Last.Hash
	}
	if report.Signed = report.Signed && v.Last != nil; !v.KeptFrom.IsZero() {
		report.KeptFrom = v.KeptFrom.Format(time.DateOnly)
	}
	v.coverage.takeFiles(report, v.Files)
	report.Faults = append(report.Faults, foreign...)
	report.judge(v.Demands, v.coverage)
}

// judge holds the report to the demands that need all of it.
func (report *Report) judge(demands Demands, c coverage) {
	if demands.Strict && len(report.Unfinished) > 0 {
		report.Faults = append(report.Faults, Fault{ManifestName, Unfinished, "its last change is not committed, so it was copied during a write, or its end was cut off"})
	}
	if demands.Sealed != nil {
		report.Faults = append(report.Faults, c.unsealedIn(*demands.Sealed)...)
	}
	report.OK = len(report.Faults) == 0
}
