package timespec

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var leapDay = time.Date(2024, 2, 29, 12, 0, 0, 0, time.UTC)

func TestSpans(t *testing.T) {
	for text, want := range map[string]Span{
		"0": {}, "250ms": {Rest: 250 * time.Millisecond}, "1h30m": {Rest: 90 * time.Minute}, "1 h 30 m": {Rest: 90 * time.Minute},
		"1.5d": {Rest: 36 * time.Hour}, "2w": {Rest: 14 * day}, "1y180d": {Years: 1, Rest: 180 * day}, "200y": {Years: 200},
		"6m": {Rest: 6 * time.Minute}, "6min": {Rest: 6 * time.Minute}, "6mo": {Months: 6}, "1y18mo1m": {2, 6, time.Minute},
	} {
		span, err := ParseSpan(text)
		require.NoError(t, err)
		assert.Equal(t, want, span, text)
	}
	for text, want := range map[string]string{
		"": "not a duration", "30": "not a duration", "1M": "not a duration", "6mon": "not a duration", "1,5h": "not a duration",
		"-1h": "negative", "1.5y": "whole years", "1.5mo": "whole years", "200y1d": "too long", "99999999999999999999999s": "too long",
	} {
		_, err := ParseSpan(text)
		assert.ErrorContains(t, err, want, text)
	}
}

func TestPositiveDuration(t *testing.T) {
	duration, err := ParsePositiveDuration("1y1d")
	require.NoError(t, err)
	assert.Equal(t, 366*day, duration)
	_, err = ParsePositiveDuration("0s")
	assert.ErrorContains(t, err, "leaves no time")
}

func TestMoments(t *testing.T) {
	for _, c := range []struct{ text, at, stored string }{
		{"2024-01-02", "2024-01-02T00:00:00Z", "2024-01-02T00:00:00Z"},
		{"2024-01-02 08:30", "2024-01-02T08:30:00Z", "2024-01-02T08:30:00Z"},
		{"2024-01-02t10:30:00.5+02:00", "2024-01-02T08:30:00.5Z", "2024-01-02T08:30:00.5Z"},
		{"2024/01/02", "2024-01-02T00:00:00Z", "2024-01-02T00:00:00Z"},
		{"2 jan 2024", "2024-01-02T00:00:00Z", "2024-01-02T00:00:00Z"},
		{"now", "2024-02-29T12:00:00Z", "0y0s ago"},
		{"1w", "2024-02-22T12:00:00Z", "0y168h0m0s ago"},
		{"7d ago", "2024-02-22T12:00:00Z", "0y168h0m0s ago"},
		{"1y", "2023-02-28T12:00:00Z", "1y0s ago"},
		{"12mo", "2023-02-28T12:00:00Z", "1y0s ago"},
		{"6mo", "2023-08-29T12:00:00Z", "0y6mo0s ago"},
		{"4y1h", "2020-02-29T11:00:00Z", "4y1h0m0s ago"},
	} {
		moment, err := ParseMoment(c.text)
		require.NoError(t, err)
		assert.Equal(t, c.at, moment.At(leapDay).Format(time.RFC3339Nano), c.text)
		assert.Equal(t, c.stored, moment.String(), c.text)
	}
	for text, want := range map[string]string{
		"": "YYYY-MM-DD", "03/04/2026": "YYYY-MM-DD", "2023-02-29": "YYYY-MM-DD", "0001-01-01": "before 1970", "-7d": "negative",
	} {
		_, err := ParseMoment(text)
		assert.ErrorContains(t, err, want, text)
	}
}

func TestAMomentWithoutAZoneIsReadInTheGivenOne(t *testing.T) {
	for _, c := range []struct{ text, zone, at string }{
		{"2024-01-02", "Europe/Berlin", "2024-01-01T23:00:00Z"},
		{"2024-07-02 08:30", "Europe/Berlin", "2024-07-02T06:30:00Z"},
		{"2024-07-02 08:30", "-03:30", "2024-07-02T12:00:00Z"},
		{"2024-07-02 08:30", "utc", "2024-07-02T08:30:00Z"},
		{"2024-07-02T08:30:00Z", "Europe/Berlin", "2024-07-02T08:30:00Z"},
		{"1d", "Europe/Berlin", "2024-02-28T12:00:00Z"},
	} {
		moment, err := ParseMoment(c.text)
		require.NoError(t, err)
		zone, err := ParseZone(c.zone)
		require.NoError(t, err)
		assert.Equal(t, c.at, moment.In(zone).At(leapDay).Format(time.RFC3339), c)
	}
	for _, text := range []string{"", "Berlin", "+2"} {
		_, err := ParseZone(text)
		assert.ErrorContains(t, err, "Europe/Berlin", text)
	}
}

func TestSchedules(t *testing.T) {
	// A host's zone must not move a schedule.
	now := leapDay.In(time.FixedZone("", 5*3600))
	for text, wait := range map[string]time.Duration{
		"*/5 * * * *": 5 * time.Minute, " @daily ": 12 * time.Hour, "@every 1d": day, "@every 1m 30s": 90 * time.Second,
		"CRON_TZ=Asia/Tokyo 0 0 * * *": 3 * time.Hour,
	} {
		schedule, err := ParseSchedule(text)
		require.NoError(t, err)
		assert.Equal(t, wait, schedule.Next(now).Sub(now), text)
	}
	for text, want := range map[string]string{
		"": "not a schedule", "CRON_TZ=UTC": "not a schedule", "CRON_TZ=Mars/Base @daily": "not a schedule", "* * * * * *": "not a schedule",
		"0 0 30 2 *": "never fires", "@every 0": "whole number", "@every 1500ms": "whole number",
		"@every": "not a duration", "@every 1 5m": "not a duration",
	} {
		_, err := ParseSchedule(text)
		assert.ErrorContains(t, err, want, text)
	}
}

func TestMonthsEndOnTheLastDayOfAShorterMonth(t *testing.T) {
	for months, want := range map[int]string{1: "2025-02-28", 2: "2025-01-31", 4: "2024-11-30"} {
		assert.Equal(t, want, Span{Months: months}.Before(time.Date(2025, 3, 31, 0, 0, 0, 0, time.UTC)).Format(time.DateOnly))
	}
}

func TestMinutesThatMayBeMonthsAreWarninged(t *testing.T) {
	for _, text := range []string{"6m", "6 m ago", "1y6m", "6m15d"} {
		assert.Contains(t, Warning(text), "6m is 6 minutes; write 6mo for months", text)
	}
	for _, text := range []string{"6mo", "6min", "6ms", "1h6m", "6m30s", "2026-06-01", ""} {
		assert.Empty(t, Warning(text), text)
	}
}
