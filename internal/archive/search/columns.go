package search

import (
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/match"
)

// Column is a value to print or to count by.
type Column struct {
	match.Field
	// own is set for a column that cannot be matched or counted by.
	own func(c *candidate) []byte
}

var ownColumns = map[string]func(*candidate) []byte{
	"time":  func(c *candidate) []byte { return c.Time.AppendFormat(c.cell[:0], time.RFC3339Nano) },
	"id":    func(c *candidate) []byte { return hex.AppendEncode(c.cell[:0], c.ID[:]) },
	"other": func(c *candidate) []byte { return c.Fields().Other() },
}

// ParseColumns reads the names to count by.
func ParseColumns(names []string) ([]Column, error) {
	for _, name := range names {
		if slices.Contains(countColumns, strings.ToLower(strings.TrimSpace(name))) {
			return nil, fmt.Errorf("%s is a column of the result; name what to count by, such as actionUser", strings.TrimSpace(name))
		}
	}
	return parseColumns(names)
}

// ParseFields reads the names of the columns to print. They may also be time, id and other.
func ParseFields(names []string) ([]Column, error) {
	columns, err := parseColumns(names)
	for i, column := range columns {
		name := strings.ToLower(column.String())
		if own := ownColumns[name]; own != nil {
			columns[i] = Column{match.FieldNamed(name), own}
		}
	}
	return columns, err
}

func parseColumns(names []string) (columns []Column, err error) {
	for _, name := range names {
		name = strings.TrimSpace(name)
		switch {
		case name == "":
			return nil, errors.New("a name is empty; write members with commas between, such as actionUser,day")
		case slices.ContainsFunc(columns, func(c Column) bool { return strings.EqualFold(c.String(), name) }):
			return nil, fmt.Errorf("%q stands twice; name it once", name)
		}
		columns = append(columns, Column{Field: match.FieldNamed(name)})
	}
	return columns, nil
}

// Suggestion is the field that was probably meant, or "".
func (c Column) Suggestion() string {
	if c.own != nil {
		return ""
	}
	return c.Field.Suggestion()
}

// text lasts until the next call for this event.
func (c Column) text(event *candidate) []byte {
	if c.own != nil {
		return c.own(event)
	}
	text, _ := c.Text(&event.Candidate)
	return text
}

func namesOf(columns []Column) (names []string) {
	for _, column := range columns {
		names = append(names, column.String())
	}
	return names
}

// defaultCSVColumns hold the whole record.
var defaultCSVColumns = func() []Column {
	columns, _ := ParseFields([]string{"time", "tenant", "id"}) // The names are fixed.
	for m := range audit.MemberCount {
		// A member of the same name in another case belongs to other, so it must not be found twice.
		columns = append(columns, Column{match.FieldNamed(m.String()), func(c *candidate) []byte { return c.Fields().Text(m) }})
	}
	return append(columns, Column{match.FieldNamed("other"), ownColumns["other"]})
}()
