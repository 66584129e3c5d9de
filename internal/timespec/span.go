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

// Span is a duration whose years are calendar years.
type Span struct {
	Years int
	Rest  time.Duration
}

const day = 24 * time.Hour

var (
	spanPart = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?(ms|s|m|h|d|w|y) ?`)
	units    = map[string]time.Duration{
		"ms": time.Millisecond, "s": time.Second, "m": time.Minute, "h": time.Hour, "d": day, "w": 7 * day, "y": 365 * day,
	}
)

// ParseSpan reads a duration such as 90s, 1h30m, 30d or 7y.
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
			return Span{}, fmt.Errorf("%q is not a duration; write a number and a unit of s, m (minutes), h, d, w or y, such as 90s or 30d", text)
		}
		rest = rest[len(part[0]):]
		amount, _ := strconv.ParseFloat(part[1], 64)
		length := amount * float64(units[part[2]])
		if total += length; total > float64(200*units["y"]) {
			return Span{}, fmt.Errorf("%q is too long; the most is 200y", text)
		}
		switch {
		case part[2] != "y":
			span.Rest += time.Duration(math.Round(length))
		case amount == math.Trunc(amount):
			span.Years += int(amount)
		default:
			return Span{}, fmt.Errorf("%q has part of a calendar year; write whole years and days, such as 1y180d", text)
		}
	}
	return span, nil
}

// ParseDuration is ParseSpan for waits, where the calendar does not matter.
func ParseDuration(text string) (time.Duration, error) {
	span, err := ParseSpan(text)
	return time.Duration(span.Years)*units["y"] + span.Rest, err
}

// ParsePositiveDuration is ParseDuration for settings that zero would defeat.
func ParsePositiveDuration(text string) (time.Duration, error) {
	duration, err := ParseDuration(text)
	if err == nil && duration == 0 {
		err = fmt.Errorf("%q leaves no time; write a longer duration, such as 60s", text)
	}
	return duration, err
}

// Before returns the time that lies the span before t.
func (s Span) Before(t time.Time) time.Time {
	t = t.UTC()
	earlier := t.AddDate(-s.Years, 0, 0)
	if earlier.Day() != t.Day() {
		// 29 February became 1 March, which would shorten the span.
		earlier = earlier.AddDate(0, 0, -1)
	}
	return earlier.Add(-s.Rest)
}
