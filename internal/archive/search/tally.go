package search

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/unicode/norm"

	"auditshipper/internal/audit/match"
)

// Column is something to count by: a member, or one of eventColumns.
type Column struct{ match.Member }

var eventColumns = map[string]func(dst []byte, c *candidate) []byte{
	"tenant": func(dst []byte, c *candidate) []byte { return append(dst, c.Tenant...) },
	"day":    func(dst []byte, c *candidate) []byte { return c.Time.AppendFormat(dst, time.DateOnly) },
	"hour":   func(dst []byte, c *candidate) []byte { return c.Time.AppendFormat(dst, "2006-01-02T15:00:00Z") },
	"address": func(dst []byte, c *candidate) []byte {
		if addresses := c.Addresses(); len(addresses) > 0 {
			return addresses[0].Addr().AppendTo(dst)
		}
		return append(dst, absent...)
	},
}

// ParseColumns reads the names to count by.
func ParseColumns(names []string) ([]Column, error) {
	var columns []Column
	for _, name := range names {
		name = strings.TrimSpace(name)
		if eventColumns[strings.ToLower(name)] != nil {
			name = strings.ToLower(name)
		}
		switch {
		case name == "":
			return nil, errors.New("a name is empty; write members with commas between, such as actionUser,day")
		case strings.EqualFold(name, "count"):
			return nil, errors.New("count is the column of the result; name what to count by, such as actionUser")
		case slices.ContainsFunc(columns, func(c Column) bool { return strings.EqualFold(c.String(), name) }):
			return nil, fmt.Errorf("%q stands twice; name it once", name)
		}
		columns = append(columns, Column{match.MemberNamed(name)})
	}
	return columns, nil
}

// These bytes are in no valid UTF-8, so they can structure a key.
const absent, endOfCell = "\xfe", "\xff"

// appendKey appends an event's values in the columns.
func appendKey(key []byte, columns []Column, c *candidate) []byte {
	for _, column := range columns {
		if ofEvent := eventColumns[column.String()]; ofEvent != nil {
			key = ofEvent(key, c)
		} else if text, has := column.Text(&c.Candidate); !has {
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

// counts is how often each key was met. The zero value is ready.
type counts struct {
	of map[string]*int
	// size is about the memory that it takes.
	size int
}

func (c *counts) add(key []byte) {
	if count := c.of[string(key)]; count != nil {
		*count++
	} else {
		c.begin(string(key), new(1))
	}
}

// addAll takes over another's counts.
func (c *counts) addAll(other counts) {
	for key, more := range other.of {
		if count := c.of[key]; count != nil {
			*count += *more
		} else {
			c.begin(key, more)
		}
	}
}

func (c *counts) begin(key string, count *int) {
	const overhead = 48
	if c.of == nil {
		c.of = map[string]*int{}
	}
	c.of[key], c.size = count, c.size+len(key)+overhead
}

// tally is the counts of events by their values in some columns.
type tally struct {
	columns []Column
	counts
}

// print puts the largest count first, and equal counts in the order of their values.
func (t *tally) print(output Output, out io.Writer) error {
	cells := func(key string) []string { return strings.Split(key, endOfCell)[:len(t.columns)] }
	keys := slices.SortedFunc(maps.Keys(t.of), func(a, b string) int {
		return cmp.Or(*t.of[b]-*t.of[a], compareKeys(a, b))
	})
	var names []string
	for _, column := range t.columns {
		names = append(names, column.String())
	}
	buffered := bufio.NewWriter(out)
	var p rowPrinter = linePrinter{buffered}
	var render func(cells []string, count string) []byte
	switch output {
	case JSONL:
		render = func(cells []string, count string) []byte { return jsonCountRow(names, cells, count) }
	case CSV:
		render = csvCountRow
		_ = p.print(csvCountRow(names, "count")) // It only fills the buffer.
	default:
		render = tableCountRow
		p = newTable(buffered, strings.ToUpper(string(tableCountRow(names, "count"))))
	}
	for _, key := range keys {
		if err := p.print(render(cells(key), strconv.Itoa(*t.of[key]))); err != nil {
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

func tableCountRow(cells []string, count string) []byte {
	row := []byte(count)
	for _, cell := range cells {
		row = appendTableCell(row, present(cell))
	}
	return row
}

func csvCountRow(cells []string, count string) (row []byte) {
	for _, cell := range cells {
		row = appendCell(row, present(cell))
	}
	return append(append(row[1:], ','), count...)
}

func jsonCountRow(names, cells []string, count string) []byte {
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
	for i, cell := range cells {
		write(names[i], ':')
		write(cell, ',')
	}
	row.WriteString(`"count":` + count + "}")
	return appendHarmlessJSON(nil, row.Bytes())
}
