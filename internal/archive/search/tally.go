package search

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/text/unicode/norm"
)

// countColumns are in each row of counts, beside what was counted by.
var countColumns = []string{"count", "first", "last"}

// These bytes are in no valid UTF-8, so they can structure a key.
const absent, endOfCell = "\xfe", "\xff"

// appendKey appends an event's values in the columns.
func appendKey(key []byte, columns []Column, c *candidate) []byte {
	for _, column := range columns {
		if text, has := column.Text(&c.Candidate); !has {
			key = append(key, absent...)
		} else if isPlain(text) {
			key = append(key, text...)
		} else {
			key = append(key, norm.NFC.Bytes(text)...)
		}
		key = append(key, endOfCell...)
	}
	return key
}

// count is how often a key was met, and when first and last.
type count struct {
	events      int
	first, last time.Time
}

func (c *count) add(more count) {
	c.events += more.events
	if more.first.Before(c.first) {
		c.first = more.first
	}
	if more.last.After(c.last) {
		c.last = more.last
	}
}

// counts holds a count for each key. The zero value is ready.
type counts struct {
	of map[string]*count
	// size is about the memory that it takes.
	size int
}

func (c *counts) add(key []byte, at time.Time) {
	if known := c.of[string(key)]; known != nil {
		known.add(count{1, at, at})
	} else {
		c.begin(string(key), &count{1, at, at})
	}
}

// addAll takes over another's counts.
func (c *counts) addAll(other counts) {
	for key, more := range other.of {
		if known := c.of[key]; known != nil {
			known.add(*more)
		} else {
			c.begin(key, more)
		}
	}
}

func (c *counts) begin(key string, first *count) {
	const overhead = 104
	if c.of == nil {
		c.of = map[string]*count{}
	}
	c.of[key], c.size = first, c.size+len(key)+overhead
}

// tally is the counts of events by their values in some columns.
type tally struct {
	columns []Column
	counts
}

func (t *tally) cells(key string) []string { return strings.Split(key, endOfCell)[:len(t.columns)] }

// emptyColumns returns those in which none of the counted events has a value.
func (t *tally) emptyColumns() (empty []Column) {
	hasValue := make([]bool, len(t.columns))
	for key := range t.of {
		for i, cell := range t.cells(key) {
			hasValue[i] = hasValue[i] || len(present(cell)) > 0
		}
	}
	for i, column := range t.columns {
		if !hasValue[i] && len(t.of) > 0 {
			empty = append(empty, column)
		}
	}
	return empty
}

// countRow is a count as it is printed.
type countRow struct {
	cells              []string
	count, first, last string
}

// print puts the largest count first, and equal counts in the order of their values.
func (t *tally) print(output Output, out io.Writer, longCells *atomic.Int64) error {
	keys := slices.SortedFunc(maps.Keys(t.of), func(a, b string) int {
		return cmp.Or(t.of[b].events-t.of[a].events, compareKeys(a, b))
	})
	names, buffered := namesOf(t.columns), bufio.NewWriter(out)
	var p rowPrinter = linePrinter{buffered}
	var render func(countRow) []byte
	switch output {
	case JSONL:
		render = func(row countRow) []byte { return row.json(names) }
	case CSV:
		csv := &csvRow{longCells: longCells}
		render = func(row countRow) []byte { return row.csv(csv) }
		_ = p.print(render(countRow{names, "count", "first", "last"})) // It only fills the buffer.
	default:
		render = countRow.table
		p = newTable(buffered, tableHeader(slices.Concat([]string{"count"}, names, []string{"first", "last"})))
	}
	for _, key := range keys {
		c := t.of[key]
		if err := p.print(render(countRow{t.cells(key), strconv.Itoa(c.events), c.first.Format(time.RFC3339), c.last.Format(time.RFC3339)})); err != nil {
			return err
		}
	}
	return p.flush()
}

// compareKeys puts a value before the longer ones that begin with it.
func compareKeys(a, b string) int {
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] {
			return cmp.Compare(a[i]+1, b[i]+1) // endOfCell wraps around to the least.
		}
	}
	return len(a) - len(b)
}

func present(cell string) []byte { return []byte(strings.TrimSuffix(cell, absent)) }

func (r countRow) table() []byte {
	row := []byte(r.count)
	for _, cell := range append(r.cells, r.first, r.last) {
		row = appendTableCell(row, present(cell))
	}
	return row
}

func (r countRow) csv(row *csvRow) []byte {
	for _, cell := range r.cells {
		row.add(present(cell))
	}
	for _, cell := range []string{r.count, r.first, r.last} {
		row.addBare([]byte(cell))
	}
	return row.end()
}

func (r countRow) json(names []string) []byte {
	var row bytes.Buffer
	encoder := json.NewEncoder(&row)
	encoder.SetEscapeHTML(false)
	write := func(text string, after byte) {
		if text == absent {
			row.WriteString("null\n")
		} else {
			_ = encoder.Encode(text) // A string always encodes.
		}
		row.Bytes()[row.Len()-1] = after
	}
	row.WriteByte('{')
	for i, cell := range r.cells {
		write(names[i], ':')
		write(cell, ',')
	}
	row.WriteString(`"count":` + r.count + `,"first":"` + r.first + `","last":"` + r.last + `"}`)
	return appendHarmlessJSON(nil, row.Bytes())
}
