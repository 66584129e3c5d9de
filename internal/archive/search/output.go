package search

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"auditshipper/internal/cli/display"
)

// Output is a form of the results.
type Output string

// The outputs. The zero value prints a table too.
const (
	Table Output = "table"
	JSONL Output = "jsonl"
	CSV   Output = "csv"
	// SinkFormat is that of the search's Sink. It has no name that a user could give.
	SinkFormat Output = "sink"
)

// ParseOutput reads an output's name, in any case.
func ParseOutput(name string) (Output, error) {
	output := Output(strings.ToLower(name))
	switch output {
	case Table, JSONL, CSV:
		return output, nil
	}
	return "", errors.New("the outputs are table, jsonl and csv")
}

// printer works in two steps, so that an event is read once and only what will be
// shown of it is sorted.
type printer interface {
	// render returns text that lasts until its next call.
	render(*candidate) []byte
	rowPrinter
}

type rowPrinter interface {
	print(rendered []byte) error
	flush() error
}

func (s Search) newPrinter(out io.Writer, longCells *atomic.Int64) printer {
	buffered := bufio.NewWriterSize(out, 64<<10)
	switch s.Output {
	case JSONL, SinkFormat:
		return &jsonPrinter{linePrinter: linePrinter{buffered}, terminal: s.Terminal}
	case CSV:
		return newCSVPrinter(buffered, s.Fields, longCells)
	}
	return newTablePrinter(buffered, s.Fields)
}

// linePrinter prints lines as they were rendered.
type linePrinter struct{ out *bufio.Writer }

func (p linePrinter) print(line []byte) error {
	_, _ = p.out.Write(line) // The writer keeps its first error.
	return p.out.WriteByte('\n')
}

func (p linePrinter) flush() error { return p.out.Flush() }

type jsonPrinter struct {
	linePrinter
	terminal bool
	line     []byte
}

func (p *jsonPrinter) render(c *candidate) []byte {
	if !p.terminal {
		return c.line
	}
	p.line = appendHarmlessJSON(p.line[:0], c.line)
	return p.line
}

// appendHarmlessJSON escapes hazards. They stand only within strings, where an escape
// means the same. A byte that is not UTF-8, which may be a C1 control, comes out as U+FFFD.
func appendHarmlessJSON(dst, line []byte) []byte {
	for _, r := range string(line) {
		if display.IsHazard(r) {
			dst = fmt.Appendf(dst, `\u%04x`, r)
		} else {
			dst = utf8.AppendRune(dst, r)
		}
	}
	return dst
}

// WithBOM returns a writer that begins with a byte-order mark, by which Excel knows
// UTF-8. A search that fails before its first row thus prints nothing.
func WithBOM(out io.Writer) io.Writer { return &bomWriter{Writer: out} }

type bomWriter struct {
	io.Writer
	begun bool
}

func (w *bomWriter) Write(data []byte) (int, error) {
	if !w.begun {
		w.begun = true
		if _, err := io.WriteString(w.Writer, "\ufeff"); err != nil {
			return 0, err
		}
	}
	return w.Writer.Write(data)
}

// isPlain reports whether the text is all printable ASCII, as nearly all is.
func isPlain(text []byte) bool {
	for _, c := range text {
		if c < ' ' || c > '~' {
			return false
		}
	}
	return true
}
