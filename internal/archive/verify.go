package archive

import (
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"
)

// FaultKind is what was done to a file.
type FaultKind string

// The kinds of fault. The last three are the manifest's.
const (
	Changed    FaultKind = "changed"
	Cut        FaultKind = "cut"
	Extended   FaultKind = "extended"
	Removed    FaultKind = "removed"
	Planted    FaultKind = "planted"
	Edited     FaultKind = "edited"
	Untrusted  FaultKind = "untrusted"
	RolledBack FaultKind = "rolled back"
)

// Fault is something that neither a writer nor a crash does.
type Fault struct {
	File   string    `json:"file"`
	Kind   FaultKind `json:"kind"`
	Detail string    `json:"detail"`
}

// Report is what Verify found.
type Report struct {
	OK      bool   `json:"ok"`
	Head    string `json:"head"`
	Entries int64  `json:"entries"`
	// Keys holds, in base64, each key that the manifest names. Signed is whether
	// one is in force at every entry.
	Keys   []string `json:"keys"`
	Signed bool     `json:"signed"`
	Files  int      `json:"files"`
	Events int64    `json:"events"`
	Bytes  int64    `json:"bytes"`
	// KeptFrom is the day before which retention has removed files, or empty.
	KeptFrom string `json:"kept_from,omitempty"`
	// Unfinished names files that a write in progress, or a crash, has left so.
	Unfinished []string `json:"unfinished"`
	Faults     []Fault  `json:"faults"`
}

// Demands are what an auditor knows from outside the archive. Each is optional.
type Demands struct {
	// Keys are those of which one must have signed each entry.
	Keys []ed25519.PublicKey
	// Head is a hash that the chain must hold.
	Head string
}

// Progress hears what fraction of a pass over the manifest is done, and how many
// events that covers.
type Progress func(fraction float64, events int)

// mostManifestFaults keeps a manifest that was, say, saved with other line ends
// from filling the report.
const mostManifestFaults = 100

// verifier checks each frame as the manifest commits it, so that it keeps
// little for each file and nothing for each frame.
type verifier struct {
	folder
	Demands
	chain
	// scope is the files that it checks.
	scope      Selection
	onProgress Progress

	report       Report
	files        map[string]*account
	expiries     []*entry
	manifestSize int64
	sawHead      bool
	untrusted    bool
	events       int
	buffer       []byte
	// spoiled is set when a frame fails its check.
	spoiled bool
	// room is nil until the files are measured. It then holds the largest size
	// that the manifest has allowed each since.
	room map[string]int64
}

// Verify checks every byte of the archive. An error means that it could not tell.
func (r *Reader) Verify(ctx context.Context, demands Demands, onProgress Progress) (Report, error) {
	v := &verifier{folder: r.folder, Demands: demands, onProgress: onProgress}
	err := v.run(ctx, v.findStrayBytes)
	return v.report, err
}

// run follows the manifest, calls more, and completes the report.
func (v *verifier) run(ctx context.Context, more func(context.Context) error) error {
	manifest, size, err := v.openManifest(os.O_RDONLY)
	if err != nil {
		return err
	}
	defer manifest.Close()
	v.manifestSize, v.files = size, map[string]*account{}
	v.report = Report{Signed: true, Keys: []string{}, Unfinished: []string{}, Faults: []Fault{}}
	v.chain = chain{file: manifest, onEntry: v.takeEntry, onFrame: v.checkFrame, onFault: func(detail string) { v.manifestFault(Edited, detail) }}
	if err := v.catchUp(ctx); err != nil {
		return err
	}
	if err := more(ctx); err != nil {
		return err
	}
	v.conclude()
	return nil
}

// catchUp reads on after a spoiled frame, since the expiry that explains it may
// have been announced after the manifest was last read.
func (v *verifier) catchUp(ctx context.Context) error {
	for v.spoiled = true; v.spoiled; {
		v.spoiled = false
		if err := v.follow(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (v *verifier) manifestFault(kind FaultKind, detail string) {
	if kind == Edited && len(v.report.Faults) == mostManifestFaults {
		detail = "further lines are at fault too"
	}
	if kind != Edited || len(v.report.Faults) <= mostManifestFaults {
		v.report.Faults = append(v.report.Faults, Fault{ManifestName, kind, detail})
	}
}

func (v *verifier) takeEntry(e *entry) {
	v.sawHead = v.sawHead || e.hash == v.Head
	v.report.Signed = v.report.Signed && len(v.key) > 0
	if key := base64.StdEncoding.EncodeToString(v.key); key != "" && !slices.Contains(v.report.Keys, key) {
		v.report.Keys = append(v.report.Keys, key)
	}
	if len(v.Keys) > 0 && !v.untrusted && !slices.ContainsFunc(v.Keys, func(key ed25519.PublicKey) bool { return key.Equal(v.key) }) {
		how := "is signed by another key"
		if len(v.key) == 0 {
			how = "is not signed"
		}
		v.untrusted = true
		v.manifestFault(Untrusted, fmt.Sprintf("line %d %s", v.lines, how))
	}
	if v.room != nil {
		v.makeRoom(e)
	}
	if e.Op == opExpire {
		// Those that this one covers would only slow a replay down.
		v.expiries = slices.DeleteFunc(v.expiries, func(old *entry) bool { return old.Before <= e.Before })
		v.expiries, v.report.KeptFrom = append(v.expiries, e), max(v.report.KeptFrom, e.Before)
		maps.DeleteFunc(v.files, func(_ string, a *account) bool { return a.day.Before(e.before) })
	}
	if v.onProgress != nil {
		v.onProgress(min(float64(v.offset)/float64(max(v.manifestSize, 1)), 1), v.events)
	}
}

// expired reports whether retention removed the day after the given entry.
func (v *verifier) expired(date time.Time, afterSeq int64) bool {
	return slices.ContainsFunc(v.expiries, func(e *entry) bool { return e.Seq > afterSeq && date.Before(e.before) })
}

func (v *verifier) conclude() {
	report := &v.report
	if v.checkEnd() || v.open != nil {
		report.Unfinished = append(report.Unfinished, ManifestName)
	}
	if v.Head != "" && !v.sawHead {
		v.manifestFault(RolledBack, "it lacks the head "+v.Head+", so it was rolled back or rewritten, or is another archive")
	}
	if report.Entries = v.lines; v.last != nil {
		report.Head = v.last.hash
	}
	report.Signed = report.Signed && v.last != nil
	for i := 0; v.open != nil && i < len(v.open.Frames); i++ {
		report.Unfinished = append(report.Unfinished, v.open.Frames[i].File)
	}
	for _, name := range slices.Sorted(maps.Keys(v.files)) {
		a := v.files[name]
		if a.end > 0 {
			report.Files, report.Events, report.Bytes = report.Files+1, report.Events+a.events, report.Bytes+a.end
		}
		if a.fault != nil {
			report.Faults = append(report.Faults, *a.fault)
		}
	}
	report.OK = len(report.Faults) == 0
}
