package timespec

import (
	"fmt"
	"strings"
	"time"
)

// Moment is a fixed time, or a duration ago.
type Moment struct {
	fixed time.Time
	ago   Span
}

var momentLayouts = []string{
	time.DateOnly, time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", "2006-01-02T15:04",
}

// ParseMoment reads a date, an RFC 3339 time or a duration ago. A time is in
// UTC unless it says otherwise.
func ParseMoment(text string) (Moment, error) {
	tidied := strings.Replace(strings.ToUpper(text), " ", "T", 1)
	for _, layout := range momentLayouts {
		fixed, err := time.Parse(layout, tidied)
		if err != nil {
			continue
		}
		if fixed.Year() < 1970 {
			return Moment{}, fmt.Errorf("%q is before 1970; write a later time", text)
		}
		return Moment{fixed: fixed.UTC()}, nil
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

// At returns the time that the moment means now.
func (m Moment) At(now time.Time) time.Time {
	if !m.fixed.IsZero() {
		return m.fixed
	}
	return m.ago.Before(now)
}

// String is the same for all spellings of one moment. The state stores it.
func (m Moment) String() string {
	if !m.fixed.IsZero() {
		return m.fixed.Format(time.RFC3339Nano)
	}
	return fmt.Sprintf("%dy%s ago", m.ago.Years, m.ago.Rest)
}
