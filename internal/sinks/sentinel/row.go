package sentinel

import (
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

const (
	// maxValueBytes is the smaller reading of the 64 KB at which Azure cuts a
	// value without saying so.
	maxValueBytes = 64_000
	// timeLayout has the 100 ns steps of Azure's datetime.
	timeLayout = "2006-01-02T15:04:05.9999999Z"
	// generatedLayout has the only form that the Auxiliary and Lake plans take.
	generatedLayout = "2006-01-02T15:04:05.000000Z"
)

// memberColumns are the names that AOS uses, with a capital.
var memberColumns = func() (names [audit.MemberCount]string) {
	for m := range audit.MemberCount {
		names[m] = strings.ToUpper(m.String()[:1]) + m.String()[1:]
	}
	return names
}()

// rowWriter makes the rows that deploy/sentinel/template.json declares. The
// zero value is ready.
type rowWriter struct {
	fields    audit.Fields
	addresses []netip.AddrPort
	record    []byte

	row        []byte
	valueLimit int
	cutColumns []string
}

// appendRow writes an event as a row that is sent now.
func appendRow(dst []byte, event audit.Event) []byte {
	row, _ := new(rowWriter).write(event, time.Now(), math.MaxInt)
	return append(dst, row...)
}

// write returns a JSON object of at most limit bytes, which lasts until the
// next call, and whether a value was cut.
func (w *rowWriter) write(event audit.Event, generated time.Time, limit int) (row []byte, cut bool) {
	w.fields.Read(event.Record)
	w.addresses = audit.AppendAddresses(w.addresses[:0], w.fields.Text(audit.ClientIP))
	w.record = audit.AppendValidUTF8(w.record[:0], event.Record)
	// Many long values, or their escapes, can pass the limit together.
	for w.valueLimit = maxValueBytes; ; w.valueLimit -= w.valueLimit / 4 {
		w.writeColumns(event, generated)
		if len(w.row) <= limit {
			return w.row, len(w.cutColumns) > 0
		}
	}
}

func (w *rowWriter) writeColumns(event audit.Event, generated time.Time) {
	w.row, w.cutColumns = append(w.row[:0], '{'), w.cutColumns[:0]
	w.datetime("TimeGenerated", generated, generatedLayout)
	w.datetime("EventTime", event.Time, timeLayout)
	w.text("EventId", []byte(event.ID.String()))
	w.text("TenantName", []byte(event.Tenant))
	w.text("Outcome", []byte(format.Outcome(&w.fields)))
	if len(w.addresses) > 0 {
		w.text("SourceIP", []byte(w.addresses[0].Addr().String()))
	}
	for m := range audit.MemberCount {
		w.text(memberColumns[m], w.fields.Text(m))
	}
	w.text("OtherMembers", w.fields.Other())
	if len(event.Labels) > 0 {
		w.text("Labels", format.AppendLabels(nil, event.Labels))
	}
	w.text("Record", w.record)
	w.row = append(strconv.AppendInt(w.named("RecordBytes"), int64(len(event.Record)), 10), ',')
	w.text("ShortenedColumns", []byte(strings.Join(w.cutColumns, ",")))
	w.row = append(strconv.AppendBool(w.named("Shortened"), len(w.cutColumns) > 0), '}')
}

func (w *rowWriter) named(column string) []byte {
	return append(append(append(w.row, '"'), column...), '"', ':')
}

func (w *rowWriter) datetime(column string, at time.Time, layout string) {
	w.row = append(at.UTC().AppendFormat(append(w.named(column), '"'), layout), '"', ',')
}

// text leaves out an empty value, which Azure does not tell from a missing one.
func (w *rowWriter) text(column string, value []byte) {
	if len(value) == 0 {
		return
	}
	if len(value) > w.valueLimit {
		value, w.cutColumns = format.Prefix(value, w.valueLimit), append(w.cutColumns, column)
	}
	w.row = append(format.AppendString(w.named(column), value), ',')
}
