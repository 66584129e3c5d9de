package archive

import (
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
)

// CountUnknown counts the events of a day that no seal of the tenant may cover.
//
// An event is known if the state has collected it. After a lost state that is not
// so for one that the API has since dropped. Such an event still passes if the
// configured key has signed it, and its id was made from this tenant's id.
func (m tenantFacts) CountUnknown(s archive.Statement, read writer.DayReader) (unknown int, err error) {
	state, err := m.group.store.Tenant(s.TenantID)
	if err != nil {
		return 0, err
	}
	collected, err := m.group.store.Collected(s.TenantID, s.Day, s.Day.Add(day))
	if err != nil {
		return 0, err
	}
	var scanners []*audit.Scanner
	for _, identity := range state.Identities(s.TenantID) {
		scanners = append(scanners, identity.Scanner(nil))
	}
	type found struct {
		id           audit.ID
		fingerprints []audit.Fingerprint
	}
	type copies struct{ collected, signed int }
	var events []found
	byFingerprint := map[audit.Fingerprint]copies{}
	err = read(func(event audit.Event, isOwn bool) {
		f := found{id: event.ID}
		for _, scanner := range scanners {
			record, err := scanner.Reset(event.Record).Record()
			if err != nil || scanner.End() != nil || !record.Time.Equal(event.Time) {
				continue
			}
			c := byFingerprint[record.Fingerprint]
			c.collected = collected[checkpoint.KeyOf(&record)]
			if isOwn {
				c.signed++
			}
			byFingerprint[record.Fingerprint] = c
			f.fingerprints = append(f.fingerprints, record.Fingerprint)
		}
		events = append(events, f)
	})
	known := map[audit.ID]audit.Fingerprint{}
	for fingerprint, c := range byFingerprint {
		for occurrence := range max(c.collected, c.signed) {
			known[fingerprint.ID(uint64(occurrence+1))] = fingerprint
		}
	}
	for _, event := range events {
		if fingerprint, isKnown := known[event.id]; !isKnown || !slices.Contains(event.fingerprints, fingerprint) {
			unknown++
		}
	}
	return unknown, err
}
