package archive

import (
	"context"
	"fmt"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/cli/display"
)

// Standing is what `status` says of an archive.
type Standing struct {
	// Verified is when `run` or `repair` last verified it, and Faults what that found.
	Verified time.Time `json:"last_verified,omitzero"`
	Faults   int       `json:"faults"`
	// Waiting describes a retention that waits for consent.
	Waiting string          `json:"waiting,omitempty"`
	Mirror  *MirrorStanding `json:"mirror,omitempty"`
}

// Standing also returns why the archive is held or at fault, or "".
func (k *Keeper) Standing() (s Standing, trouble string, err error) {
	known, _, _, err := k.recall()
	if err != nil {
		return s, "", err
	}
	s = Standing{Verified: known.Verified, Faults: known.Faults}
	if known.Waiting != "" && known.Waiting == k.Retention() {
		s.Waiting = fmt.Sprintf("a retention of %s would remove most of it, and %s", known.Waiting, k.waitingText(known))
	}
	if held := k.newWriter(known).Held(); held != nil {
		trouble = k.explain(held).Error()
	} else if known.Faults > 0 {
		trouble = k.faultText(known)
	}
	if k.Mirror != nil {
		s.Mirror = k.mirrorStanding(known)
	}
	return s, trouble, nil
}

func (k *Keeper) faultText(known checkpoint.Archive) string {
	return fmt.Sprintf("the archive failed its verification of %s with faults %d, first %s; see `auditshipper repair --sink %s`",
		known.Verified.Format(time.RFC3339), known.Faults, known.Fault, k.Name)
}

// FirstVerification is when a daemon that starts now should verify: at once if it
// has missed a time, or if the last found a fault, which may have been mended since.
func (k *Keeper) FirstVerification(now time.Time) time.Time {
	known, _, _, _ := k.recall() // Verify reports what is wrong with the state.
	switch {
	case known.Faults > 0:
		return now
	case known.Verified.IsZero() || known.Verified.After(now):
		return k.VerifySchedule.Next(now)
	}
	return k.VerifySchedule.Next(known.Verified)
}

// Verify checks every byte against the chain, and the chain against the state,
// and keeps the result. It takes no lock, so the sink goes on meanwhile.
func (k *Keeper) Verify(ctx context.Context) error {
	select {
	case k.group.verifying <- struct{}{}:
		defer func() { <-k.group.verifying }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	known, err := k.remember()
	if err != nil || known.Anchor.Head == "" {
		return err // It has not begun yet.
	}
	var report archive.Report
	reader, err := archive.Open(k.Dir())
	if err == nil {
		report, err = reader.Verify(ctx, archive.Demands{Head: known.Anchor.Head}, nil)
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if err != nil {
		report.Faults = []archive.Fault{{File: k.Dir(), Kind: "unreadable", Detail: err.Error()}}
	}
	return k.noteVerification(report.Faults)
}

func (k *Keeper) noteVerification(faults []archive.Fault) error {
	first := ""
	if len(faults) > 0 {
		first = display.Line(fmt.Sprintf("%s: %s: %s", faults[0].Kind, faults[0].File, faults[0].Detail))
		k.log.Error("the archive fails its verification; see `auditshipper verify` and `auditshipper repair`", zap.Int("faults", len(faults)), zap.String("first", first))
	} else {
		k.log.Info("verified the archive")
	}
	return k.group.store.UpdateArchive(k.Dir(), func(a *checkpoint.Archive) {
		a.Verified, a.Faults, a.Fault = time.Now().UTC().Truncate(time.Second), len(faults), first
	})
}
