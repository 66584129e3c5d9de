package audit

import (
	"strings"
	"time"
)

// Go accepts a fraction after the seconds of any layout, and reads no zone as UTC.
var rarerTimeLayouts = []string{
	"2006-01-02T15:04:05",
	"2006-01-02T15:04:05Z07:00",
	"2006-01-02T15:04:05Z0700",
	"2006-01-02T15:04:05Z07",
}

// ParseTime reads an actionTime, and returns the zero time where it cannot.
// The state is keyed by the result, so a spelling that is added here needs a
// migration.
func ParseTime(text string) time.Time {
	if parsed, err := time.Parse(time.RFC3339, text); err == nil {
		return plausible(parsed)
	}
	tidied := strings.Replace(strings.ToUpper(strings.TrimSpace(text)), " ", "T", 1)
	for _, layout := range rarerTimeLayouts {
		if parsed, err := time.Parse(layout, tidied); err == nil {
			return plausible(parsed)
		}
	}
	return time.Time{}
}

// plausible drops the year 1, which is how .NET spells "no time", and years
// that RFC 3339 cannot write.
func plausible(t time.Time) time.Time {
	t = t.UTC()
	if year := t.Year(); year <= 1 || year > 9999 {
		return time.Time{}
	}
	return t
}
