package timespec

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
)

// Moment is a fixed time, or a duration ago.
type Moment struct {
	fixed time.Time
	// lacksZone is set for a fixed time that was written without one.
	lacksZone bool
	ago       Span
}

var momentLayouts = []string{
	time.DateOnly, time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", "2006-01-02T15:04",
	"2006/1/2", "2 Jan 2006", "2 January 2006", "Jan 2, 2006", "January 2, 2006",
}

// ParseMoment reads a date, an RFC 3339 time or a duration ago. A time is in
// UTC unless it says otherwise.
func ParseMoment(text string) (Moment, error) {
	tidied := strings.ToUpper(text)
	if strings.Contains(tidied, ":") {
		tidied = strings.Replace(tidied, " ", "T", 1)
	}
	for _, layout := range momentLayouts {
		fixed, err := time.Parse(layout, tidied)
		if err != nil {
			continue
		}
		if fixed.Year() < 1970 {
			return Moment{}, fmt.Errorf("%q is before 1970; write a later time", text)
		}
		return Moment{fixed: fixed.UTC(), lacksZone: !strings.Contains(layout, "Z07")}, nil
	}
	if text == "now" {
		return Moment{}, nil
	}
	ago, err := ParseSpan(strings.TrimSuffix(text, " ago"))
	if err != nil && !spanPart.MatchString(strings.TrimPrefix(text, "-")) {
		err = fmt.Errorf("%q is not a time that reads only one way; write YYYY-MM-DD (2026-04-03), RFC 3339 (2026-04-03T08:00:00Z) or a duration ago (30d)", text)
	}
	return Moment{ago: ago}, err
}

// loneMinutes finds an m with no hours or seconds beside it to show that minutes are meant.
var loneMinutes = regexp.MustCompile(`^(\d+ ?y ?)?(\d+) ?m( ?\d+ ?[wd])*( ago)?$`)

// Warning returns a warning about a moment that may have been meant as months, or "".
func Warning(text string) string {
	found := loneMinutes.FindStringSubmatch(strings.TrimSpace(text))
	if found == nil {
		return ""
	}
	return fmt.Sprintf("%[1]sm is %[1]s minutes; write %[1]smo for months, or %[1]smin to mean minutes without this warning", found[2])
}

// IsFixed reports whether the moment is the same whenever it is asked for.
func (m Moment) IsFixed() bool { return !m.fixed.IsZero() }

// In reads a time that was written without a zone in that one, and not in UTC.
func (m Moment) In(zone *time.Location) Moment {
	if t := m.fixed; m.lacksZone {
		return Moment{fixed: time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), t.Nanosecond(), zone).UTC()}
	}
	return m
}

// ParseZone reads a name such as Europe/Berlin, an offset such as +02:00, or "local" for this machine's zone.
func ParseZone(text string) (*time.Location, error) {
	text = strings.TrimSpace(text)
	if at, err := time.Parse("-07:00", text); err == nil {
		_, offset := at.Zone()
		return time.FixedZone(text, offset), nil
	}
	switch strings.ToLower(text) {
	case "local":
		return time.Local, nil
	case "utc", "z":
		return time.UTC, nil
	}
	zone, err := time.LoadLocation(text)
	if err != nil || text == "" {
		return nil, errors.New("not a time zone; write Area/City as in Europe/Berlin, an offset as in +02:00, or local")
	}
	return zone, nil
}

// At returns the time that the moment means now.
func (m Moment) At(now time.Time) time.Time {
	if m.IsFixed() {
		return m.fixed
	}
	return m.ago.Before(now)
}

// String is the same for all spellings of one moment. The state stores it.
func (m Moment) String() string {
	if m.IsFixed() {
		return m.fixed.Format(time.RFC3339Nano)
	}
	return m.ago.String() + " ago"
}
