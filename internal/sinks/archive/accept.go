package archive

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/sinks"
)

// Consent is something that waits for it, and what giving it does.
type Consent struct {
	Waiting string `json:"waiting"`
	Effect  string `json:"effect"`
}

// Accept lists what waits for consent, and gives it unless this is a dry run.
func (k *Keeper) Accept(ctx context.Context, dryRun bool) (consents []Consent, err error) {
	k.upkeep.Lock()
	defer k.upkeep.Unlock()
	k.appending.Lock()
	defer k.appending.Unlock()
	known, _, _, err := k.recall()
	if err != nil {
		return nil, err
	}
	consents = []Consent{}
	w := k.newWriter(known)
	w.KeepSigned = false
	replaced := w.Held()
	if replaced != nil {
		w.Known = archive.Anchor{}
		if _, err := w.Check(); err != nil {
			return nil, fmt.Errorf("no consent helps, since the folder cannot be used as it is: %w", err)
		}
		consents = append(consents, Consent{heldText(replaced),
			"the sink goes on with what is there. What that lacks does not come again by itself: see `auditshipper backfill --resend " + k.Name + "`"})
	}
	w.KeepSigned = true
	unsigned := w.Held()
	if unsigned != nil {
		consents = append(consents, Consent{heldText(unsigned), "the archive goes on unsigned"})
	}
	retention, err := k.changeOfRetention(known)
	if err != nil {
		return nil, err
	}
	if retention.isSlip() {
		consents = append(consents, Consent{retention.String(), "those days are removed, for good"})
	}
	if dryRun || len(consents) == 0 {
		return consents, nil
	}
	if _, err := k.remember(); err != nil {
		return nil, err
	}
	if w.KeepSigned = false; replaced != nil || unsigned != nil {
		err = k.adopt(ctx, w, replaced != nil)
	}
	if err == nil && retention.isSlip() {
		err = k.putRetentionInForce()
	}
	for _, consent := range consents {
		if err == nil {
			k.log.Warn("accepted: " + consent.Waiting)
		}
	}
	return consents, err
}

func heldText(err error) string { return strings.TrimPrefix(err.Error(), archive.ErrHeld.Error()+": ") }

// adopt goes on with what is in the folder.
func (k *Keeper) adopt(ctx context.Context, w *archive.Writer, replaced bool) error {
	if err := w.Tend(ctx, time.Time{}); err != nil {
		return err
	}
	k.writer = nil
	return errors.Join(k.group.store.SetSealings(k.Dir(), nil), k.group.store.SetSinkError(k.Name, ""),
		k.group.store.UpdateArchive(k.Dir(), func(a *checkpoint.Archive) {
			if a.Anchor = checkpoint.Anchor(w.Anchor()); replaced {
				a.Verified, a.Faults, a.Fault, a.Mirror = time.Time{}, 0, "", checkpoint.Mirror{}
			}
		}))
}

// Check says whether the sink could write, and what its next run would change. It changes nothing.
func (k *Keeper) Check() (found string, err error) {
	known, _, remark, err := k.recall()
	if err != nil {
		return "", err
	}
	if found, err = k.newWriter(known).Check(); err != nil {
		return "", k.explain(err)
	}
	var warnings []string
	if remark != "" {
		warnings = append(warnings, remark)
	}
	switch c, err := k.changeOfRetention(known); {
	case err != nil:
		return "", err
	case c.isSlip():
		warnings = append(warnings, fmt.Sprintf("%s. It %s", c, k.waitingText(known)))
	case c.Days > 0:
		warnings = append(warnings, c.String()+", at the next run")
	}
	if known.Faults > 0 {
		warnings = append(warnings, k.faultText(known))
	}
	if len(warnings) > 0 {
		return "", &sinks.Warning{Text: found + "; " + strings.Join(warnings, "; ")}
	}
	return found, nil
}

// OpenChecked checks now, and returns how to open a sink that reports that
// when the state is closed again. Nothing is written to that sink.
func (k *Keeper) OpenChecked() func(sinks.Env) (sinks.Sink, error) {
	found, err := k.Check()
	known, _, _, _ := k.recall() // Check has reported what is wrong with the state.
	settings := k.Settings
	settings.Mirrored = positionOf(known)
	return func(env sinks.Env) (sinks.Sink, error) { return settings.OpenWith(checked{k, found, err}, env), nil }
}

type checked struct {
	*Keeper
	found string
	err   error
}

func (c checked) Check() (string, error) { return c.found, c.err }
