package search

import (
	"bufio"
	"bytes"
	"regexp"
	"strings"
	"sync/atomic"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"auditshipper/internal/cli/display"
)

// formulaSigns open a formula: in ASCII, full-width and small forms.
const formulaSigns = "=+-@＝＋－＠﹦﹢﹣﹫"

// MaxExcelCellLength is in UTF-16 units. Excel cuts a longer cell, or spills it into further rows.
const MaxExcelCellLength = 32_767

type csvPrinter struct {
	linePrinter
	columns []Column
	row     csvRow
}

func newCSVPrinter(out *bufio.Writer, columns []Column, longCells *atomic.Int64) *csvPrinter {
	p := &csvPrinter{linePrinter: linePrinter{out}, columns: columns, row: csvRow{longCells: longCells}}
	if len(columns) == 0 {
		p.columns = defaultCSVColumns
	}
	for _, name := range namesOf(p.columns) {
		if bareName.MatchString(name) {
			p.row.addBare([]byte(name))
		} else {
			p.row.add([]byte(name))
		}
	}
	_ = p.print(p.row.end()) // It only fills the buffer.
	return p
}

var bareName = regexp.MustCompile(`^[A-Za-z][\w.]*$`)

func (p *csvPrinter) render(c *candidate) []byte {
	for _, column := range p.columns {
		if name := column.String(); name == "time" || name == "id" {
			p.row.addBare(column.text(c))
		} else {
			p.row.add(column.text(c))
		}
	}
	return p.row.end()
}

// csvRow builds one row after another.
type csvRow struct {
	line []byte
	// longCells counts the cells that are too long for Excel.
	longCells *atomic.Int64
}

// addBare is for a cell of our own, such as a time or a count.
func (r *csvRow) addBare(text []byte) { r.line = append(append(r.line, ','), text...) }

func (r *csvRow) add(text []byte) {
	start := len(r.line)
	r.line = appendCell(r.line, text)
	if cell := r.line[start+1:]; len(cell) > MaxExcelCellLength {
		shown := strings.ReplaceAll(string(cell[1:len(cell)-1]), `""`, `"`)
		if len(utf16.Encode([]rune(shown))) > MaxExcelCellLength {
			r.longCells.Add(1)
		}
	}
}

// end returns the row, which lasts until the next cell is added.
func (r *csvRow) end() []byte {
	row := r.line[1:]
	r.line = r.line[:0]
	if len(row) == 0 {
		return []byte(`""`) // Readers skip an empty line.
	}
	return row
}

// appendCell appends a comma and a cell that neither a terminal nor a spreadsheet
// obeys. Tabs and line ends are spelled out, so none can lead a formula either.
func appendCell(line, text []byte) []byte {
	line = append(line, ',')
	if len(text) == 0 {
		return line
	}
	if !isPlain(text) {
		text = []byte(display.Line(string(text)))
	}
	// Quoting each cell keeps it whole where an import also splits at ; or a space.
	line = append(line, '"')
	if opensFormula(text) {
		line = append(line, '\'')
	}
	for {
		before, after, found := bytes.Cut(text, []byte(`"`))
		line = append(append(line, before...), '"')
		if !found {
			return line
		}
		line, text = append(line, '"'), after
	}
}

func opensFormula(text []byte) bool {
	first, _ := utf8.DecodeRune(bytes.TrimLeftFunc(text, isBlank))
	return first != utf8.RuneError && strings.ContainsRune(formulaSigns, first)
}

func isBlank(r rune) bool {
	return unicode.IsSpace(r) || r >= utf8.RuneSelf && unicode.Is(unicode.Cf, r)
}
