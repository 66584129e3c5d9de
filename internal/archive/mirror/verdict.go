package mirror

import (
	"context"
	"fmt"
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/disk"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/platform/bucket"
)

// Verification is the report on an archive, and on the bucket if it was read from one.
type Verification struct {
	verify.Report
	Mirror *Report `json:"mirror,omitempty"`
}

// Verify reads a mirror into a scratch folder and verifies it there. A fault in the
// bucket fails it, even one that lost nothing.
func Verify(ctx context.Context, b *bucket.Bucket, policy verify.Policy, o Options) (result Verification, err error) {
	err = inspect(ctx, b, o, func(dir string, found Report) error {
		if policy.Strict {
			found.refuseUnfinished()
		}
		verified, err := verify.Run(ctx, disk.ReadOnly(dir), policy, o.step("verifying").Report)
		verified.Faults = slices.Insert(verified.Faults, 0, found.Faults...)
		verified.OK = verified.OK && len(found.Faults) == 0
		result = Verification{verified, &found}
		return err
	})
	return result, err
}

// Restoration is OK if every byte is back, even with faults in the bucket.
type Restoration struct {
	OK       bool            `json:"ok"`
	Dir      string          `json:"dir"`
	Head     string          `json:"head"`
	Events   int64           `json:"events"`
	Files    int             `json:"files"`
	KeptFrom string          `json:"kept_from,omitempty"`
	Faults   []archive.Fault `json:"faults"`
	// Exceptions are those that verify lists for the new folder.
	Exceptions []verify.Exception `json:"exceptions"`
	Mirror     Report             `json:"mirror"`
}

// RestoreAndVerify is Restore, followed by a verification of the new folder.
func RestoreAndVerify(ctx context.Context, b *bucket.Bucket, dir string, trust scan.Trust, o Options) (Restoration, error) {
	var verified verify.Report
	found, err := restore(ctx, b, dir, trust.Head, o, func() (err error) {
		verified, err = verify.Run(ctx, disk.ReadOnly(dir), verify.Policy{Trust: trust}, o.step("verifying").Report)
		return err
	})
	if err != nil {
		return Restoration{}, err
	}
	verified.Faults = slices.DeleteFunc(verified.Faults, func(f archive.Fault) bool { return f.File == archive.RestoreMarker })
	return Restoration{
		OK: found.Whole && len(verified.Faults) == 0, Dir: dir, Head: verified.Head, Events: verified.Events, Files: verified.Files,
		KeptFrom: verified.KeptFrom, Faults: append(append([]archive.Fault{}, found.Faults...), verified.Faults...),
		Exceptions: verified.Exceptions, Mirror: found,
	}, nil
}

// Verdict sums the restoration up in one line.
func (r Restoration) Verdict() string { return verify.WithExceptions(r.outcome(), r.Exceptions) }

func (r Restoration) outcome() string {
	switch {
	case slices.ContainsFunc(r.Faults, func(f archive.Fault) bool { return f.Kind == archive.Untrusted || f.Kind == archive.RetiredKey }):
		return fmt.Sprintf("FAILED: %s has entries that no given key has signed, or that a retired key has; restore into a new folder with a --head from before them", r.Dir)
	case r.Mirror.Unreadable > 0:
		first := r.Faults[slices.IndexFunc(r.Faults, func(f archive.Fault) bool { return f.Kind == Unreadable })]
		return fmt.Sprintf("FAILED: %s is not whole, since %s could not be read. Fix that and run the same command again. "+
			"To do without what is lacking, remove %s from that folder", r.Dir, Objects{Count: r.Mirror.Unreadable, First: first.File}, archive.RestoreMarker)
	case !r.OK && r.Mirror.Whole:
		return fmt.Sprintf("FAILED: %s has all that the mirror was sent, but the archive had these faults before; go on with this folder, and run `auditshipper repair`", r.Dir)
	case !r.OK:
		return fmt.Sprintf("FAILED: %s has what could be brought back, and is not whole", r.Dir)
	case len(r.Faults) > 0:
		return fmt.Sprintf("OK: every byte is back in %s, although the bucket was tampered with; change the writer's key", r.Dir)
	}
	return fmt.Sprintf("OK: every byte is back in %s, and matches the manifest", r.Dir)
}
