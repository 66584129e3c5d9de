package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive/writer"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/condition"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/sinks"
)

// Status is what `status` says of an archive.
type Status struct {
	// Verified is when it was last verified. Faults is what that found, or what a write has met since.
	Verified time.Time `json:"last_verified,omitzero"`
	Faults   int       `json:"faults"`
	// Waiting describes a retention that waits for confirmation.
	Waiting string `json:"waiting,omitempty"`
	// LegalHold names the tenants whose holds keep all its days from expiring.
	LegalHold []string `json:"legal_hold,omitempty"`
	// Path is set for a tenant's own archive, whose folder keeps the name that it began with.
	Path   string        `json:"path,omitempty"`
	Mirror *MirrorStatus `json:"mirror,omitempty"`
}

// Status also lists what is wrong with the archive and its mirror, causes before their effects. It
// makes no request. deliveryError is why the sink's last write failed, or empty.
func (m *Manager) Status(deliveryError string) (s Status, list condition.List, err error) {
	known, _, _, err := m.load()
	if err != nil {
		return s, nil, err
	}
	s = Status{Verified: known.Verified, Faults: known.Faults, LegalHold: m.legalHold}
	if m.Tenant != "" {
		s.Path = m.Dir()
	}
	if durable.IsFull(m.Dir()) {
		list = append(list, condition.NewError(condition.DiskFull, "the disk of "+m.Dir()+" is full", fixForFullDisk))
	}
	held := m.newWriter(known).Held()
	if held != nil {
		list = append(list, m.heldCondition(held))
	}
	if known.Faults > 0 {
		list = append(list, m.faultCondition(known))
	}
	// The failures that a hold causes add nothing to it.
	if held == nil && m.mirrorHold(known) == nil {
		list = append(list, m.failures(known, deliveryError)...)
	}
	if m.Mirror != nil {
		s.Mirror = m.mirrorStatus(known)
		list = append(list, m.mirrorConditions(known, s.Mirror)...)
	}
	list = slices.Concat(list, m.incompleteness(known), m.stampConditions(known))
	if held == nil {
		waiting, _ := m.retentionConditions(known) // A folder that cannot be read fails the sink.
		if len(waiting) > 0 {
			s.Waiting = waiting[0].Text()
		}
		list = append(list, waiting...)
	}
	for i := range list {
		list[i].Sink, list[i].Tenant = m.Name, cmp.Or(m.Tenant, list[i].Tenant)
	}
	return s, list, nil
}

// DescribeHold words the LegalHold of a Status.
func DescribeHold(tenants []string) string {
	return "it is under legal hold for " + strings.Join(tenants, ", ") + ", so none of its days expires"
}

const fixForFullDisk = "Make room by enlarging the disk or by shortening retention. Delete no file of the archive by hand, since that is a fault which `verify` reports"

// command is one that names this archive, quoted for a message.
func (m *Manager) command(name string, flags ...string) string {
	if m.Tenant != "" {
		flags = append([]string{"--tenant", m.Tenant}, flags...)
	}
	return "`" + strings.Join(slices.Concat([]string{"auditshipper", name, "--sink", m.Name}, flags), " ") + "`"
}

func (s Settings) restoreAdvice() string {
	return fmt.Sprintf("stop auditshipper, move the folder away and run `auditshipper restore %s %s`", s.Mirror.URL(), display.ShellWord(s.Dir()))
}

func (m *Manager) heldCondition(held error) condition.Condition {
	fix := "Events wait until the archive or its key is put back; to go on with what is there, see " + m.command("accept", "--dry-run")
	if errors.Is(held, writer.ErrForeign) {
		fix = "Events wait, and nothing is signed. Find out who else can write there; then see " + m.command("accept", "--dry-run")
	} else if errors.Is(held, writer.ErrWrongKey) {
		fix = fixForWrongKey
	}
	return condition.NewError(condition.SinkHeld, held.Error(), fix)
}

// fixForManifest is for a folder whose manifest is missing or damaged, which neither repair nor accept can help.
func (m *Manager) fixForManifest() string {
	fix := "Put the manifest back from a backup"
	if m.Mirror != nil {
		fix += ", or " + m.restoreAdvice()
	}
	return fix + ". As a last resort, move the folder away and run " + m.command("accept")
}

func (m *Manager) faultCondition(known checkpoint.Archive) condition.Condition {
	fix := "Run " + m.command("repair")
	switch {
	case known.InManifest:
		fix += ". If the manifest is still at fault then: " + m.fixForManifest()
	case known.Faults == len(known.BeyondRepair):
		fix = fmt.Sprintf("Neither a mirror nor the API has all its events. Put the file back from a backup and run %s, or give them up with %s", m.command("repair"), m.command("accept"))
	}
	return condition.NewError(condition.ArchiveFaulty, fmt.Sprintf("the archive is damaged: faults %d, first %s", known.Faults, known.Fault), fix)
}

// failures joins them into one condition, since they usually have one cause.
func (m *Manager) failures(known checkpoint.Archive, deliveryError string) condition.List {
	message := deliveryError
	if activities := slices.Sorted(maps.Keys(known.Failures)); message == "" && len(activities) > 0 {
		message = activities[0] + " fails: " + known.Failures[activities[0]]
	}
	if message == "" {
		return nil
	}
	return condition.List{sinks.Failing(message)}
}

// noteOutcome keeps a failure for Status until the activity works again, and returns it.
func (m *Manager) noteOutcome(ctx context.Context, activity string, failure error) error {
	text := ""
	if failure != nil && !errors.Is(failure, sinks.ErrHeld) {
		text = failure.Error()
	}
	known, _, _, err := m.load()
	if err != nil || ctx.Err() != nil || known.Failures[activity] == text {
		return cmp.Or(failure, err)
	}
	return cmp.Or(failure, m.update(func(a *checkpoint.Archive) {
		delete(a.Failures, activity)
		if text != "" {
			a.Failures = withEntry(a.Failures, activity, text)
		}
	}))
}

// withEntry also takes a nil map.
func withEntry[V any](entries map[string]V, key string, value V) map[string]V {
	if entries == nil {
		entries = map[string]V{}
	}
	entries[key] = value
	return entries
}
