package simulator

import (
	"bytes"
	"fmt"
	"slices"
	"sync/atomic"
	"time"
)

// AddMember is a Behaviour.Rewrite that gives every record a member, whose value
// is JSON text. One that it has already is replaced.
func AddMember(name, value string) func(Record) Record {
	return func(r Record) Record { return r.With(name, value) }
}

// RespellValue is a Behaviour.Rewrite that changes one text of one member.
func RespellValue(name, before, after string) func(Record) Record {
	quotedName, quotedBefore := quote(name), quote(before)
	return func(r Record) Record {
		members, _ := splitMembers(r.JSON)
		if slices.ContainsFunc(members, func(m member) bool {
			return bytes.Equal(m.name, quotedName) && bytes.Equal(m.value, quotedBefore)
		}) {
			return r.With(name, string(quote(after)))
		}
		return r
	}
}

// VolatileMember is a Behaviour.Rewrite that gives every record a member which
// differs each time that it is sent, as a signed link would.
func VolatileMember(name string) func(Record) Record {
	var sent atomic.Uint64
	return func(r Record) Record { return r.With(name, fmt.Sprintf(`"signature-%d"`, sent.Add(1))) }
}

// LocalTime is a Behaviour.Rewrite that prints actionTime with no zone, so far ahead of UTC.
func LocalTime(offset time.Duration) func(Record) Record {
	return func(r Record) Record {
		r.JSON = Record{At: r.At.Add(offset), JSON: r.JSON}.WithTime(WithoutZone).JSON
		return r
	}
}

func (b *Behaviour) rewritten(r Record) Record {
	if b.Rewrite == nil {
		return r
	}
	return b.Rewrite(r)
}

// Is picks these records and any identical ones, for Behaviour.Poison or Server.Remove.
func Is(records ...Record) func(Record) bool {
	return func(r Record) bool {
		return slices.ContainsFunc(records, func(picked Record) bool { return bytes.Equal(picked.JSON, r.JSON) })
	}
}

func (x *exchange) isPoisoned() bool {
	if x.behaviour.Poison == nil || x.position.query == nil {
		return false
	}
	records, _ := x.readPage()
	return slices.ContainsFunc(records, func(r *storedRecord) bool { return x.behaviour.Poison(r.Record) })
}
