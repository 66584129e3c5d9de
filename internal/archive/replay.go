package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"

	"auditshipper/internal/audit"
)

// Replay reads a selection through the manifest, so that it passes on no byte
// that fails its hash.
type Replay struct {
	// Faults is what Verify would say of the manifest and the selected frames.
	Faults []Fault

	checked *verifier
}

// PrepareReplay checks all that the replay would read.
func (r *Reader) PrepareReplay(ctx context.Context, s Selection, onProgress Progress) (*Replay, error) {
	v := &verifier{folder: r.folder, scope: s, onProgress: onProgress}
	err := v.run(ctx, func(context.Context) error { return nil })
	return &Replay{Faults: v.report.Faults, checked: v}, err
}

var errReplayed = errors.New("the replay is complete")

// Run visits the selected events in the order of their collection. It checks
// each frame again, and passes over a bad one only if Faults names its file.
func (p *Replay) Run(ctx context.Context, visit Visit, onProgress Progress) error {
	v := p.checked
	manifest, _, err := v.openManifest(os.O_RDONLY)
	if err != nil {
		return err
	}
	defer manifest.Close()
	events, buffer := 0, []byte(nil)
	c := &chain{file: manifest}
	c.onFrame = func(seq int64, f frame) (err error) {
		if c.lines > v.lines {
			return errReplayed // Later entries were not checked, and may be the replay's own.
		}
		if !v.scope.hasFile(f.file) || v.expired(f.file.Day, seq) {
			return nil
		}
		var fault *Fault
		if buffer, fault, err = v.loadFrame(f, buffer); fault != nil && (v.files[f.File] == nil || v.files[f.File].fault == nil) {
			return fmt.Errorf("%s was %s during the replay; see `auditshipper verify`", v.path(f.File), fault.Kind)
		}
		if fault != nil || err != nil {
			return err
		}
		if onProgress != nil {
			defer func() { onProgress(float64(c.offset)/float64(v.offset), events) }()
		}
		return v.decode(f.File, bytes.NewReader(buffer), func(event audit.Event, line []byte) error {
			if !v.scope.Has(event.Time) {
				return nil
			}
			events++
			return visit(event, line)
		})
	}
	if err := c.follow(ctx); !errors.Is(err, errReplayed) {
		return err
	}
	return nil
}
