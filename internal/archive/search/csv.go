package search

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"auditshipper/internal/audit"
	"auditshipper/internal/cli/display"
)

// formulaSigns open a formula: in ASCII, full-width and small forms.
const formulaSigns = "=+-@＝＋－＠﹦﹢﹣﹫"

type csvPrinter struct {
	linePrinter
	line []byte
}

func newCSVPrinter(out *bufio.Writer) *csvPrinter {
	header := "time,tenant,id"
	for m := range audit.MemberCount {
		header += "," + m.String()
	}
	p := &csvPrinter{linePrinter: linePrinter{out}}
	_ = p.print([]byte(header + ",other")) // It only fills the buffer.
	return p
}

func (p *csvPrinter) render(c *candidate) []byte {
	line := appendCell(c.Time.AppendFormat(p.line[:0], time.RFC3339Nano), []byte(c.Tenant))
	line = hex.AppendEncode(append(line, ','), c.ID[:])
	fields := c.Fields()
	for m := range audit.MemberCount {
		line = appendCell(line, fields.Text(m))
	}
	p.line = appendCell(line, fields.Other())
	return p.line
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
