package display

import (
	"fmt"
	"regexp"
	"strings"
	"time"
)

// Time is RFC 3339, in UTC.
func Time(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// Lag is exact up to two days, such as 1h5m0s, and in whole days from there on.
func Lag(seconds int64) string {
	const day = 24 * 60 * 60
	if seconds >= 2*day {
		return fmt.Sprintf("%dd", seconds/day)
	}
	return (time.Duration(seconds) * time.Second).String()
}

var plainWord = regexp.MustCompile(`^[\w./-]+$`)

// ShellWord quotes text, if need be, so that a shell reads it as one argument.
func ShellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
