package probe

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"auditshipper/internal/cli/display"
)

// String is the report for a person.
func (r Report) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "tenant %s: %d requests, %d different records seen\n", r.Name, r.Requests, r.Records)
	if r.Records > 0 {
		for _, row := range r.rows() {
			fmt.Fprintf(&text, "  %-16s%s\n", row[0], row[1])
		}
	}
	for _, answer := range r.Unhandled {
		fmt.Fprintf(&text, "  NOT HANDLED: %s\n", display.Line(answer))
	}
	switch {
	case r.Error != "":
		fmt.Fprintf(&text, "  FAILED, so the probe ended early: %s\n", display.Line(r.Error))
	case len(r.Unhandled) > 0:
	case r.Records == 0:
		text.WriteString("  The API answered, but showed no record, so nothing is learned. Sign in to the portal, and try again in an hour.\n")
	default:
		text.WriteString("  auditshipper handles every answer above. What is unknown needs more records, or more requests, to show.\n")
	}
	return text.String()
}

func (r Report) rows() [][2]string {
	size := fmt.Sprintf("unknown; at least %d", r.LargestPage)
	if r.PageSize != nil {
		size = fmt.Sprint(*r.PageSize)
	}
	if r.EmptyPages {
		size += "; some pages are empty and have a link"
	}
	var spellings, undocumented []string
	for _, spelling := range slices.Sorted(maps.Keys(r.TimeSpellings)) {
		spellings = append(spellings, fmt.Sprint(spelling, " ", r.TimeSpellings[spelling]))
	}
	if r.OutsideQuery > 0 {
		spellings = append(spellings, fmt.Sprint("outside their query ", r.OutsideQuery))
	}
	byTypes := map[string][]string{}
	for _, member := range r.Members {
		types := strings.Join(member.Types, " or ")
		if byTypes[types] = append(byTypes[types], member.Name); !member.Documented {
			undocumented = append(undocumented, member.Name)
		}
	}
	reach := number(r.ReachDays, "records in the week before %d days ago", Unknown)
	if r.ReachDays != nil && *r.ReachDays == 0 {
		reach = "records in the last week"
	}
	capped := "at %d records"
	if r.CapPerProduct {
		capped += " of one product"
	}
	rows := [][2]string{
		{"page size", size},
		{"link", r.Link},
		{"silent cap", number(r.Cap, capped, "none seen")},
		{"order", r.Order},
		{"ties", r.Ties},
		{"ends included", r.Edges},
		{"time precision", r.TimePrecision},
		{"time spellings", list(spellings)},
		{"product filter", r.ProductFilter},
		{"reach", reach + number(r.EmptyAtDays, "; none in the week before %d days ago", "")},
		{"local clock", number(r.ClockSkewSeconds, "%+d s from the API's", Unknown)},
	}
	for _, types := range slices.Sorted(maps.Keys(byTypes)) {
		rows = append(rows, [2]string{"members", types + ": " + list(byTypes[types])})
	}
	return append(rows, [2]string{"undocumented", list(undocumented)}, [2]string{"beside data", list(r.PageMembers)})
}

func number(n *int, format, absent string) string {
	if n == nil {
		return absent
	}
	return fmt.Sprintf(format, *n)
}

func list(names []string) string {
	if len(names) == 0 {
		return "none"
	}
	return strings.Join(names, ", ")
}
