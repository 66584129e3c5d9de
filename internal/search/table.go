package search

import (
	"bufio"
	"bytes"
	"time"
	"unicode"

	"golang.org/x/text/width"

	"auditshipper/internal/audit"
	"auditshipper/internal/display"
)

const (
	tableHeader  = "TIME\tTENANT\tUSER\tPRODUCT\tACTION\tSTATUS\tOBJECT\n"
	tableColumns = 7
	mostCellSize = 60
	// batchBytes is how much of the table is measured before it is printed.
	batchBytes = 64 << 10
)

// tablePrinter streams: it aligns a batch of rows at a time, and a column only
// ever widens. A rendered row is its cells with tabs between them.
type tablePrinter struct {
	out        *bufio.Writer
	row, batch []byte
	widths     [tableColumns]int
	begun      bool
}

func (p *tablePrinter) render(c *candidate) []byte {
	fields := c.fields()
	action := fields.Text(audit.ActionName)
	if len(action) == 0 {
		action = fields.Text(audit.Action)
	}
	p.row = append(append(c.Time.AppendFormat(p.row[:0], time.RFC3339), '\t'), c.Tenant...)
	for _, text := range [...][]byte{fields.Text(audit.ActionUser), fields.Text(audit.Product), action, fields.Text(audit.Status), fields.Text(audit.ObjectName)} {
		switch {
		case len(text) == 0:
			text = []byte("-")
		case len(text) > mostCellSize || !isPlain(text):
			text = []byte(display.Cut(display.Line(string(text)), mostCellSize))
		}
		p.row = append(append(p.row, '\t'), text...)
	}
	return p.row
}

func (p *tablePrinter) print(row []byte) error {
	if !p.begun {
		p.batch, p.begun = append(p.batch, tableHeader...), true
	}
	if p.batch = append(append(p.batch, row...), '\n'); len(p.batch) < batchBytes {
		return nil
	}
	return p.flush()
}

func (p *tablePrinter) flush() error {
	eachCell(p.batch, func(column int, cell []byte) { p.widths[column] = max(p.widths[column], screenWidth(cell)) })
	// The writer keeps its first error for Flush.
	eachCell(p.batch, func(column int, cell []byte) {
		_, _ = p.out.Write(cell)
		if column < tableColumns-1 {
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
		switch kind := width.LookupRune(r).Kind(); {
		case unicode.In(r, unicode.Mn, unicode.Cf):
		case kind == width.EastAsianWide || kind == width.EastAsianFullwidth:
			size += 2
		default:
			size++
		}
	}
	return size
}
