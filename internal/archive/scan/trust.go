package scan

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/archive"
)

// Trust is what a reader knows from outside the archive. Each part is optional.
type Trust struct {
	// Keys are the trusted keys. One of them must have signed each entry, or each seal of
	// an export. Both keys sign a handover, so to trust one of them is to trust the other.
	Keys []ed25519.PublicKey `json:"keys,omitempty"`
	// Head is a hash that the chain must hold.
	Head string `json:"head,omitempty"`
}

// objection says why the key is not trusted, or is empty.
func (t Trust) objection(key ed25519.PublicKey) string {
	switch {
	case len(t.Keys) == 0 || slices.ContainsFunc(t.Keys, func(trusted ed25519.PublicKey) bool { return bytes.Equal(trusted, key) }):
		return ""
	case len(key) == 0:
		return "is not signed"
	}
	return "is signed by another key"
}

// extend trusts the key too. Without keys, every key is trusted already.
func (t *Trust) extend(key ed25519.PublicKey) {
	if t.objection(key) != "" {
		t.Keys = append(slices.Clip(t.Keys), key)
	}
}

// Handover is an endorsed change of key.
type Handover struct {
	Old, New ed25519.PublicKey
	Time     time.Time
	// Line is its entry, without the line feed.
	Line []byte
}

// Handovers is in the order of the chain.
type Handovers []Handover

// with leaves the receiver as it is, since copies of a chain share it.
func (h Handovers) with(e *archive.Entry, line []byte) Handovers {
	return append(slices.Clip(h), Handover{e.EndorsedBy, e.Key, e.Time, slices.Clone(line)})
}

// From returns the handover that retired the key, or nil.
func (h Handovers) From(key ed25519.PublicKey) *Handover {
	if i := slices.IndexFunc(h, func(handover Handover) bool { return handover.Old.Equal(key) }); i >= 0 {
		return &h[i]
	}
	return nil
}

// lead reports whether one or more handovers lead from one key to the other.
func (h Handovers) lead(from, to ed25519.PublicKey) bool {
	for _, handover := range h {
		if handover.Old.Equal(from) {
			from = handover.New
			if from.Equal(to) {
				return true
			}
		}
	}
	return false
}

// KeyPeriod is a run of entries under one key, or in an export a run of sealed days.
type KeyPeriod struct {
	// From and To are the times of its first and last entry, or its first and last day.
	From, To time.Time
	// Key is empty while nothing is signed.
	Key ed25519.PublicKey
	// Endorsed is whether handovers link the key with that of the period before.
	Endorsed bool
}

func (r *Result) takeKey(at time.Time, key ed25519.PublicKey) {
	switch last := len(r.Keys) - 1; {
	case last < 0:
		r.Keys = []KeyPeriod{{From: at, To: at, Key: key}}
	case bytes.Equal(r.Keys[last].Key, key):
		r.Keys[last].To = at
	default:
		// An export's days may go back to an old key, since a late record makes a new seal. A chain may not.
		before := r.Keys[last].Key
		r.Keys = append(r.Keys, KeyPeriod{at, at, key, r.Handovers.lead(before, key) || r.Export != nil && r.Handovers.lead(key, before)})
	}
}

// takeKey puts the key of a create or a key entry in force.
func (c *Chain) takeKey(e *archive.Entry, line []byte) {
	switch {
	case !e.IsHandover() || c.keyUnknown || c.ID == "": // A chain that began in the middle cannot tell.
	case !c.Key.Equal(ed25519.PublicKey(e.EndorsedBy)) || !e.IsEndorsed(c.ID):
		e.Invalid = true
		c.lineFault("lacks a true endorsement by the key that was in force")
	case !c.keyRetired:
		c.Handovers = c.Handovers.with(e, line)
		if c.Trust.objection(c.Key) == "" {
			c.Trust.extend(e.Key)
		}
	}
	c.SetKey(e.Key)
	retired := c.Handovers.From(e.Key)
	c.keyRetired = retired != nil
	if c.keyRetired && len(c.Faults) <= maxFaults {
		c.addFault(archive.RetiredKey, fmt.Sprintf("line %d brings back a key that was retired on %s", c.Lines, retired.Time.UTC().Format(time.DateOnly)))
	}
}

func (c *Chain) checkTrust(ctx context.Context, e *archive.Entry) {
	c.sawHead = c.sawHead || e.Hash == c.Trust.Head
	if e.Hash == c.promised {
		c.promised = ""
	}
	if c.Trust.objection(c.Key) != "" && !c.sawUntrusted && c.promised == "" {
		c.trustIfHandedOver(ctx, e)
	}
	objection := c.Trust.objection(c.Key)
	e.Invalid = e.Invalid || c.keyRetired || objection != ""
	if objection != "" && !c.sawUntrusted {
		c.sawUntrusted = true
		c.addFault(archive.Untrusted, fmt.Sprintf("line %d %s", c.Lines, objection))
	}
}

var errLookedFarEnough = errors.New("the key's successors are known")

// trustIfHandedOver reads ahead, and trusts the key in force if handovers lead from it to a trusted key.
//
// So an auditor may give only the newest key. The chain must then reach that key, and
// whoever has stolen an old one cannot cut the chain back to before its retirement.
func (c *Chain) trustIfHandedOver(ctx context.Context, current *archive.Entry) {
	ahead := &Chain{Manifest: c.Manifest, ID: c.ID, NewFastPath: c.NewFastPath, LastSignatureOnly: true}
	ahead.ResumeAfter(new(*current), c.Offset)
	ahead.SetKey(c.Key)
	ahead.OnEntry = func(e *archive.Entry, _ []byte) error {
		switch {
		case len(ahead.Faults) > 0 || e.Op == archive.OpKey && !e.IsHandover():
			return errLookedFarEnough
		case e.IsHandover() && c.Trust.objection(e.Key) == "":
			c.promised = e.Hash
			c.Trust.extend(c.Key)
			return errLookedFarEnough
		}
		return nil
	}
	_ = ahead.ReadToEnd(ctx) // The chain itself will meet whatever went wrong.
}
