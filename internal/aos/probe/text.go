package probe

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"auditshipper/internal/aos"
	"auditshipper/internal/cli/display"
)

// String is the report for a person.
func (r Report) String() string {
	var text strings.Builder
	fmt.Fprintf(&text, "tenant %s: %d requests, %d different records seen\n", r.Name, r.Requests, r.Records)
	if r.Records > 0 {
		for _, row := range r.rows() {
			fmt.Fprintf(&text, "  %-21s%s\n", row.label, row.answer)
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
		text.WriteString("  The API answered, but it showed no record, so the probe learned nothing. Sign in to the portal to create one, and try again in an hour.\n")
	default:
		text.WriteString("  OK: auditshipper handles every answer above. \"unknown\" is no fault: the records seen could not answer that question.\n")
	}
	return text.String()
}

type row struct{ label, answer string }

func (r Report) rows() []row {
	rows := []row{
		{"page size", r.pageSizeText()},
		{"next page", explain(r.Link, linkTexts)},
		{"result limit", r.capText()},
		{"sort order", explain(r.Order, orderTexts)},
		{"same-second order", explain(r.Ties, tieTexts)},
		{"time range", explain(r.Edges, edgeTexts)},
		{"time precision", explain(r.TimePrecision, precisionTexts)},
		{"time formats", r.timeFormatsText()},
		{"product filter", explain(r.ProductFilter, filterTexts)},
		{"history", r.historyText()},
		{"this host's clock", r.clockText()},
	}
	byTypes := map[string][]string{}
	var undocumented []string
	for _, member := range r.Members {
		types := strings.Join(member.Types, " or ")
		byTypes[types] = append(byTypes[types], member.Name)
		if !member.Documented {
			undocumented = append(undocumented, member.Name)
		}
	}
	for _, types := range slices.Sorted(maps.Keys(byTypes)) {
		rows = append(rows, row{"record fields", list(byTypes[types]) + " (" + types + ")"})
	}
	return append(rows, row{"undocumented fields", "in records: " + list(undocumented) + "; in the reply around them: " + list(r.PageMembers)})
}

// What the values of the JSON mean.
var (
	linkTexts = map[string]string{
		string(aos.URLLink):        "each reply links to it with a full URL",
		string(aos.ForeignURLLink): "each reply links to it with a URL on another host; auditshipper stays with the configured one",
		string(aos.PathLink):       "each reply links to it with a path",
		string(aos.QueryLink):      "each reply links to it with a query string",
		string(aos.TokenLink):      "each reply has a token for it in nextLink",
		string(aos.MemberLink):     "each reply has a token for it in skipToken",
		NotFollowed:                "replies announce it in a field that auditshipper does not know",
	}
	orderTexts = map[string]string{
		OldestFirst: "oldest record first",
		NewestFirst: "newest record first",
		NoOrder:     "records are not sorted by time",
	}
	tieTexts = map[string]string{
		StableTies:   "records of the same second always come in the same order",
		ChangingTies: "records of the same second come in a different order with each request",
		TiesByOffset: "the order of records of the same second depends on where the page begins",
	}
	edgeTexts = map[string]string{
		BothEdges:   "a query includes both its start time and its end time",
		StartEdge:   "a query includes its start time, but not its end time",
		EndEdge:     "a query includes its end time, but not its start time",
		NeitherEdge: "a query includes neither its start time nor its end time",
	}
	precisionTexts = map[string]string{
		Seconds:         "whole seconds",
		Fractions:       "fractions of a second",
		HiddenFractions: "records show whole seconds, but the API filters by fractions of a second",
	}
	timeFormatTexts = map[string]string{
		inSeconds:    "in whole seconds",
		withFraction: "with a fraction of a second",
		withOffset:   "with an offset from UTC",
		withoutZone:  "with no time zone",
		unreadable:   "with a time that cannot be read",
		missing:      "with no time",
	}
	filterTexts = map[string]string{
		FilterWorks:   "works",
		FilterIgnored: "the API ignores it",
		FilterLoses:   "it leaves out records of the product that was asked for",
	}
)

// explain passes on Unknown, and any value that a daemon of a later version may send.
func explain(value string, texts map[string]string) string { return cmp.Or(texts[value], value) }

func (r Report) pageSizeText() string {
	text := fmt.Sprintf("at least %d records; no query needed a second page", r.LargestPage)
	if r.PageSize != nil {
		text = fmt.Sprintf("%d records", *r.PageSize)
	}
	if r.EmptyPages {
		text += "; some pages are empty although more follow"
	}
	return text
}

func (r Report) capText() string {
	switch {
	case r.Cap == nil:
		return "none seen"
	case r.CapPerProduct:
		return fmt.Sprintf("a query returns at most %d records of one product, and does not say that there are more", *r.Cap)
	}
	return fmt.Sprintf("a query returns at most %d records, and does not say that there are more", *r.Cap)
}

func (r Report) timeFormatsText() string {
	var counts []string
	for _, format := range slices.Sorted(maps.Keys(r.TimeSpellings)) {
		counts = append(counts, fmt.Sprintf("%d records %s", r.TimeSpellings[format], explain(format, timeFormatTexts)))
	}
	if r.OutsideQuery > 0 {
		counts = append(counts, fmt.Sprintf("%d records with a time outside the range that was asked for", r.OutsideQuery))
	}
	return list(counts)
}

func (r Report) historyText() string {
	text := Unknown
	if r.ReachDays != nil && *r.ReachDays == 0 {
		text = "there are records in the last week"
	} else if r.ReachDays != nil {
		text = fmt.Sprintf("records go back at least %d days", *r.ReachDays)
	}
	if r.EmptyAtDays != nil {
		text += fmt.Sprintf("; the week that ended %d days ago has none", *r.EmptyAtDays)
	}
	return text
}

func (r Report) clockText() string {
	skew := r.ClockSkewSeconds
	switch {
	case skew == nil:
		return Unknown
	case *skew > 0:
		return fmt.Sprintf("%d s ahead of the API's", *skew)
	case *skew < 0:
		return fmt.Sprintf("%d s behind the API's", -*skew)
	}
	return "agrees with the API's"
}

func list(items []string) string {
	if len(items) == 0 {
		return "none"
	}
	return strings.Join(items, ", ")
}
