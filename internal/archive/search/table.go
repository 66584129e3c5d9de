package search

import (
	"bufio"
	"bytes"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/width"

	"auditshipper/internal/audit"
	"auditshipper/internal/cli/display"
)

const (
	eventHeader = "TIME\tTENANT\tUSER\tPRODUCT\tACTION\tSTATUS\tADDRESS\tOBJECT"
	maxCellSize = 60
	// batchBytes is how much of the table is measured before it is printed.
	batchBytes = 64 << 10
)

type tablePrinter struct {
	*table
	// columns is empty for those of eventHeader.
	columns []Column
	row     []byte
}

func newTablePrinter(out *bufio.Writer, columns []Column) *tablePrinter {
	header := eventHeader
	if len(columns) > 0 {
		header = tableHeader(namesOf(columns))
	}
	return &tablePrinter{table: newTable(out, header), columns: columns}
}

func tableHeader(names []string) string {
	var row []byte
	for _, name := range names {
		row = appendTableCell(row, []byte(strings.ToUpper(name)))
	}
	return string(row[1:])
}

func (p *tablePrinter) render(c *candidate) []byte {
	if len(p.columns) > 0 {
		p.row = p.row[:0]
		for _, column := range p.columns {
			p.row = appendTableCell(p.row, column.text(c))
		}
		return p.row[1:]
	}
	fields := c.Fields()
	action := fields.Text(audit.ActionName)
	if len(action) == 0 {
		action = fields.Text(audit.Action)
	}
	p.row = append(append(c.Time.AppendFormat(p.row[:0], time.RFC3339), '\t'), c.Tenant...)
	for _, text := range [...][]byte{
		fields.Text(audit.ActionUser), fields.Text(audit.Product), action,
		fields.Text(audit.Status), fields.Text(audit.ClientIP), fields.Text(audit.ObjectName),
	} {
		p.row = appendTableCell(p.row, text)
	}
	return p.row
}

func appendTableCell(row, text []byte) []byte {
	switch {
	case len(text) == 0:
		text = []byte("-")
	case len(text) > maxCellSize || !isPlain(text):
		text = []byte(display.Cut(display.Line(string(text)), maxCellSize))
	}
	return append(append(row, '\t'), text...)
}

// table streams: it aligns a batch of rows at a time, and a column only ever
// widens. A row is its cells with tabs between them.
type table struct {
	out *bufio.Writer
	// header is empty once it is printed, which is not before the first row.
	header string
	batch  []byte
	widths []int
}

func newTable(out *bufio.Writer, header string) *table {
	return &table{out: out, header: header + "\n", widths: make([]int, strings.Count(header, "\t")+1)}
}

func (p *table) print(row []byte) error {
	p.batch, p.header = append(p.batch, p.header...), ""
	p.batch = append(append(p.batch, row...), '\n')
	if len(p.batch) < batchBytes {
		return nil
	}
	return p.flush()
}

func (p *table) flush() error {
	eachCell(p.batch, func(column int, cell []byte) { p.widths[column] = max(p.widths[column], screenWidth(cell)) })
	// The writer keeps its first error for Flush.
	eachCell(p.batch, func(column int, cell []byte) {
		_, _ = p.out.Write(cell)
		if column < len(p.widths)-1 {
			for range p.widths[column] - screenWidth(cell) + 2 {
				_ = p.out.WriteByte(' ')
			}
		}
	})
	p.batch = p.batch[:0]
	return p.out.Flush()
}

// eachCell leaves the line's end on a row's last cell.
func eachCell(rows []byte, visit func(column int, cell []byte)) {
	for row := range bytes.Lines(rows) {
		column := 0
		for cell := range bytes.SplitSeq(row, []byte("\t")) {
			visit(column, cell)
			column++
		}
	}
}

func screenWidth(cell []byte) int {
	if isPlain(cell) {
		return len(cell)
	}
	size := 0
	for _, r := range string(cell) {
		kind := width.LookupRune(r).Kind()
		switch {
		case unicode.In(r, unicode.Mn, unicode.Cf):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			size += 2
		default:
			size++
		}
	}
	return size
}
