package simulator

import (
	"slices"
	"strconv"
	"time"
)

// Record is an audit record as the server holds it.
type Record struct {
	// At is the true time. The server compares its fraction even where JSON
	// does not print it.
	At time.Time
	// Product and GeoLocation are the codes that the filters select by.
	Product, GeoLocation string
	// JSON is what the API returns.
	JSON []byte
}

// TimeSpelling is a way to write actionTime.
type TimeSpelling int

// The values of TimeSpelling.
const (
	WholeSeconds   TimeSpelling = iota // 2024-10-14T07:41:50Z
	WithFraction                       // 2024-10-14T07:41:50.1234567Z
	WithOffset                         // 2024-10-14T13:11:50+05:30
	WithoutZone                        // 2024-10-14T07:41:50
	UnreadableTime                     // "Monday morning"
	NullTime
	MissingTime
)

// WithTime returns the record with its actionTime spelled another way.
func (r Record) WithTime(spelling TimeSpelling) Record {
	var text string
	at := r.At.UTC()
	switch spelling {
	case WholeSeconds:
		text = at.Format(time.RFC3339)
	case WithFraction:
		text = at.Format("2006-01-02T15:04:05.0000000Z")
	case WithOffset:
		text = at.In(time.FixedZone("", (5*60+30)*60)).Format(time.RFC3339)
	case WithoutZone:
		text = at.Format("2006-01-02T15:04:05")
	case UnreadableTime:
		text = at.Weekday().String() + " morning"
	case NullTime:
		return r.With("actionTime", "null")
	case MissingTime:
		return r.Without("actionTime")
	}
	return r.With("actionTime", `"`+text+`"`)
}

// With returns the record with a member set to a value, which is JSON text.
func (r Record) With(name, value string) Record {
	members, _ := splitMembers(r.Without(name).JSON)
	r.JSON = joinMembers(append(members, member{name: []byte(strconv.Quote(name)), value: []byte(value)}), false)
	return r
}

// Without returns the record less a member.
func (r Record) Without(name string) Record {
	members, _ := splitMembers(r.JSON)
	r.JSON = joinMembers(slices.DeleteFunc(members, func(m member) bool {
		return string(m.name) == strconv.Quote(name)
	}), false)
	return r
}

// Texts returns the JSON of each record, as Compare takes it.
func Texts(records []Record) [][]byte {
	texts := make([][]byte, len(records))
	for i, record := range records {
		texts[i] = record.JSON
	}
	return texts
}
