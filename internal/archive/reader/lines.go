package reader

import (
	"bytes"
	"encoding/hex"
	"strings"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/audit"
)

// Visit sees an event and its line, without the line's end. Both are valid only
// during the call.
type Visit func(event audit.Event, line []byte) error

// InLines returns a function that visits the events of whole lines. It fails with
// ErrDamaged at a line that is no event.
func (visit Visit) InLines() func(lines []byte) error {
	var event audit.Event
	return func(lines []byte) error {
		for line := range bytes.Lines(lines) {
			line = line[:len(line)-1]
			if !ParseLine(line, &event) {
				return scan.ErrNoEvent
			}
			if err := visit(event, line); err != nil {
				return err
			}
		}
		return nil
	}
}

// ParseLine undoes format.JSON. It keeps event.Tenant if that is right, to spare
// an allocation.
func ParseLine(line []byte, event *audit.Event) bool {
	rest, begins := bytes.CutPrefix(line, []byte(`{"id":"`))
	id, rest, _ := bytes.Cut(rest, []byte(`","tenant":"`))
	tenant, rest, _ := bytes.Cut(rest, []byte(`","time":"`))
	at, rest, _ := bytes.Cut(rest, []byte(`","record":`))
	record, ends := bytes.CutSuffix(rest, []byte("}"))
	if !begins || !ends || len(record) == 0 || len(id) != hex.EncodedLen(len(event.ID)) {
		return false
	}
	if string(tenant) != event.Tenant || len(tenant) == 0 {
		if !archive.IsTenantFolder(strings.ToLower(string(tenant))) {
			return false
		}
		event.Tenant = string(tenant)
	}
	_, idErr := hex.Decode(event.ID[:], id)
	timeErr := event.Time.UnmarshalText(at)
	event.Time, event.Record = event.Time.UTC(), record
	return idErr == nil && timeErr == nil
}
