// Package timespec reads the durations, times and schedules that users type.
package timespec

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Span is a duration whose years and months are those of the calendar.
type Span struct {
	// Months is less than 12.
	Years, Months int
	Rest          time.Duration
}

const day = 24 * time.Hour

var (
	spanPart = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(ms|s|min|mo|m|h|d|w|y) ?`)
	units    = map[string]time.Duration{
		"ms": time.Millisecond, "s": time.Second, "m": time.Minute, "min": time.Minute, "h": time.Hour,
		"d": day, "w": 7 * day, "mo": 30 * day, "y": 365 * day,
	}
)

// ParseSpan reads a duration such as 90s, 1h30m, 30d, 6mo or 7y.
func ParseSpan(text string) (Span, error) {
	if text == "0" {
		return Span{}, nil
	}
	if strings.HasPrefix(text, "-") {
		return Span{}, fmt.Errorf("%q is negative; leave out the minus sign", text)
	}
	var span Span
	var total float64
	for rest := text; rest != "" || text == ""; {
		part := spanPart.FindStringSubmatch(rest)
		if part == nil {
			return Span{}, fmt.Errorf("%q is not a duration; write a number and a unit of s, m (minutes), h, d, w, mo (months) or y, such as 90s or 30d", text)
		}
		rest = rest[len(part[0]):]
		amount, _ := strconv.ParseFloat(part[1], 64)
		length := amount * float64(units[part[2]])
		total += length
		if total > float64(200*units["y"]) {
			return Span{}, fmt.Errorf("%q is too long; the maximum is 200y", text)
		}
		unit := part[2]
		switch {
		case unit != "y" && unit != "mo":
			span.Rest += time.Duration(math.Round(length))
		case amount != math.Trunc(amount):
			return Span{}, fmt.Errorf("%q has part of a calendar year or month; write whole years, months and days, such as 1y6mo or 1mo15d", text)
		case unit == "y":
			span.Years += int(amount)
		default:
			span.Months += int(amount)
		}
	}
	span.Years, span.Months = span.Years+span.Months/12, span.Months%12
	return span, nil
}

// ParseDuration is ParseSpan for waits, where the calendar does not matter.
func ParseDuration(text string) (time.Duration, error) {
	span, err := ParseSpan(text)
	return span.Length(), err
}

// ParsePositiveDuration is ParseDuration for settings that zero would defeat.
func ParsePositiveDuration(text string) (time.Duration, error) {
	duration, err := ParseDuration(text)
	if err == nil && duration == 0 {
		err = fmt.Errorf("%q leaves no time; write a longer duration, such as 60s", text)
	}
	return duration, err
}

// Length takes a year as 365 days, and a month as 30.
func (s Span) Length() time.Duration {
	return time.Duration(s.Years)*units["y"] + time.Duration(s.Months)*units["mo"] + s.Rest
}

// Before returns the time that lies the span before t.
func (s Span) Before(t time.Time) time.Time {
	t = t.UTC()
	earlier := t.AddDate(-s.Years, -s.Months, 0)
	if earlier.Day() != t.Day() {
		// A day that its month lacks ran on into the next, which would shorten the span.
		earlier = earlier.AddDate(0, 0, -earlier.Day())
	}
	return earlier.Add(-s.Rest)
}

// String is the same for all spellings of one span.
func (s Span) String() string {
	if s.Months == 0 {
		return fmt.Sprintf("%dy%s", s.Years, s.Rest)
	}
	return fmt.Sprintf("%dy%dmo%s", s.Years, s.Months, s.Rest)
}
