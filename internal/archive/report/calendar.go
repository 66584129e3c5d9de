package report

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/verify"
)

const maxMonthDays = 31

// tally counts days by their condition, and what their seals admit to.
type tally struct {
	Sealed, Unsealed, Faulty     int
	WithGaps, AgedOut, Elsewhere int
	Events                       int64
}

func (t *tally) add(other tally) {
	t.Sealed, t.Unsealed, t.Faulty = t.Sealed+other.Sealed, t.Unsealed+other.Unsealed, t.Faulty+other.Faulty
	t.WithGaps, t.AgedOut, t.Elsewhere = t.WithGaps+other.WithGaps, t.AgedOut+other.AgedOut, t.Elsewhere+other.Elsewhere
	t.Events += other.Events
}

// calendar is one tenant's days, a month to a row.
type calendar struct {
	verify.TenantReport
	tally
	First, Last time.Time
	Years       []year
	// GapDays words the sealed days of which a part was never read.
	GapDays []string
	// DaysLeftOut counts the unsealed days in years that are not shown.
	DaysLeftOut int
}

// year is one of which the archive has a day. A calendar leaves the others out, since a range may have thousands.
type year struct {
	Number int
	Months []month
}

type month struct {
	Name  string
	Cells [maxMonthDays]cell
	tally
}

// cell is empty for a date that does not exist, or lies outside the calendar.
type cell struct{ Class, Mark, Count, Title string }

func (p Page) calendarOf(tenant verify.TenantReport) calendar {
	c := calendar{TenantReport: tenant}
	if len(tenant.Days) == 0 {
		return c
	}
	c.First, c.Last = tenant.Days[0].Day, tenant.Days[len(tenant.Days)-1].Day
	// Where the period that was asked for is sealed, an earlier name of the tenant may hold its other days.
	lacksDays := slices.ContainsFunc(p.Faults, func(f archive.Fault) bool { return f.Kind == archive.NotSealed && f.File == tenant.Name })
	if asked := p.Policy.Sealed; asked != nil && lacksDays {
		c.First = slices.MinFunc([]time.Time{c.First, asked.From}, time.Time.Compare)
		c.Last = slices.MaxFunc([]time.Time{c.Last, asked.To.AddDate(0, 0, -1)}, time.Time.Compare)
	}
	var withGaps []time.Time
	covered := archive.Selection{From: c.First, To: c.Last.Add(archive.OneDay)}
	for rest := tenant.Days; len(rest) > 0; {
		newYear := time.Date(rest[0].Day.Year(), time.January, 1, 0, 0, 0, 0, time.UTC)
		wholeYear := archive.Selection{From: newYear, To: newYear.AddDate(1, 0, 0)}
		for day := range wholeYear.Within(covered).Days() {
			found := verify.DayReport{Day: day, Condition: verify.Unsealed}
			if len(rest) > 0 && rest[0].Day.Equal(day) {
				found, rest = rest[0], rest[1:]
			}
			shown, counted := describe(found)
			row := c.rowOf(day)
			row.Cells[day.Day()-1] = shown
			row.add(counted)
			c.add(counted)
			if counted.WithGaps > 0 {
				withGaps = append(withGaps, day)
			}
		}
	}
	c.DaysLeftOut = archive.DayRange{First: c.First, Last: c.Last}.Len() - c.Sealed - c.Unsealed - c.Faulty
	c.Unsealed += c.DaysLeftOut
	c.GapDays = archive.DayRanges(withGaps)
	return c
}

// rowOf takes days in order.
func (c *calendar) rowOf(day time.Time) *month {
	if len(c.Years) == 0 || c.Years[len(c.Years)-1].Number != day.Year() {
		c.Years = append(c.Years, year{Number: day.Year()})
	}
	y := &c.Years[len(c.Years)-1]
	if len(y.Months) == 0 || day.Day() == 1 {
		y.Months = append(y.Months, month{Name: day.Format("Jan")})
	}
	return &y.Months[len(y.Months)-1]
}

func describe(d verify.DayReport) (cell, tally) {
	shown, counted := cell{Count: short(d.Events)}, tally{Events: d.Events}
	switch {
	case d.Condition == verify.Faulty:
		shown.Class, shown.Mark, counted.Faulty = "faulty", "✗", 1
	case d.Condition != verify.Sealed:
		shown.Class, shown.Mark, counted.Unsealed = "unsealed", "○", 1
	case d.GivenUp > 0:
		shown.Class, shown.Mark, counted.Sealed, counted.WithGaps = "gap", "△", 1, 1
	default:
		shown.Class, shown.Mark, counted.Sealed = "sealed", "✓", 1
	}
	if counted.Sealed > 0 {
		counted.AgedOut, counted.Elsewhere = d.AgedOut+d.Withdrawn, d.Elsewhere
	}
	if strings.ContainsAny(shown.Count, "kM") {
		shown.Title = fmt.Sprintf("%s: %s", date(d.Day), count(d.Events, "record"))
	}
	return shown, counted
}

// short fits a count into a cell, and rounds it down.
func short(n int64) string {
	switch {
	case n < 10_000:
		return strconv.FormatInt(n, 10)
	case n < 1_000_000:
		return strconv.FormatInt(n/1000, 10) + "k"
	}
	return strconv.FormatInt(n/1_000_000, 10) + "M"
}
