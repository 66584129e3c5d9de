package reconcile

import (
	"errors"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/poller"
)

// Archive is an archive sink that takes the tenant.
type Archive struct {
	Sink, Dir string
	// KeptFrom is the first day within its retention, or zero.
	KeptFrom time.Time
}

// keeps reports whether the archive must have the day. An undated record was
// collected no earlier than the range that returns it.
func (a Archive) keeps(date time.Time, r poller.Range) bool {
	if date.IsZero() {
		date = r.From
	}
	return !date.Before(a.KeptFrom)
}

// count reads a day, or all the undated records for the zero day.
func (a Archive) count(tenant poller.Tenant, date time.Time) (held checkpoint.Counts, damaged []string, err error) {
	held = checkpoint.Counts{}
	reader, err := archive.Open(a.Dir)
	if errors.Is(err, archive.ErrNoArchive) {
		return held, nil, nil
	} else if err != nil {
		return nil, nil, err
	}
	// A tenant that was renamed has its old name as its id, and its old days there.
	selection := archive.Selection{Tenants: []string{tenant.Name, tenant.API.TenantID}}
	if !date.IsZero() {
		selection.From, selection.To = date, date.Add(day)
	}
	for file, err := range reader.Files(selection) {
		if err != nil {
			return nil, nil, err
		}
		if file.Undated != date.IsZero() {
			continue
		}
		var keys []checkpoint.RecordKey
		err := reader.Read(file, func(event audit.Event, _ []byte) error {
			record, err := audit.NewScanner(tenant.API.TenantID, event.Record).Record()
			if keys = append(keys, checkpoint.KeyOf(&record)); err != nil {
				return archive.ErrDamaged
			}
			return nil
		})
		if errors.Is(err, archive.ErrDamaged) {
			damaged = append(damaged, file.Name())
			continue
		} else if err != nil {
			return nil, nil, err
		}
		for _, key := range keys {
			held[key]++
		}
	}
	return held, damaged, nil
}
