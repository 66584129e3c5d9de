package timespec

import (
	"testing"
	"time"

	"github.com/robfig/cron/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each case lists a moment, and then the runs that follow it.
func TestSchedulesWhenTheClocksChange(t *testing.T) {
	const layout = "2006-01-02 15:04 -0700"
	for _, c := range []struct {
		zone, fields string
		times        []string
	}{
		// Forward.
		{"Europe/Berlin", "0 2 * * *", []string{"2026-03-28 02:00 +0100", "2026-03-29 03:00 +0200", "2026-03-30 02:00 +0200"}},
		{"Europe/Berlin", "30 2 * * *", []string{"2026-03-28 02:30 +0100", "2026-03-29 03:00 +0200", "2026-03-30 02:30 +0200"}},
		{"Europe/Berlin", "0 2,3 * * *", []string{"2026-03-28 03:00 +0100", "2026-03-29 03:00 +0200", "2026-03-30 02:00 +0200"}},
		{"Europe/Berlin", "0 2 * * MON", []string{"2026-03-23 02:00 +0100", "2026-03-30 02:00 +0200"}},
		{"Europe/Berlin", "0 2 29 3 *", []string{"2025-03-29 02:00 +0100", "2026-03-29 03:00 +0200", "2027-03-29 02:00 +0200"}},
		{"Europe/Berlin", "*/5 * * * *", []string{"2026-03-29 01:55 +0100", "2026-03-29 03:00 +0200", "2026-03-29 03:05 +0200"}},
		{"Europe/Berlin", "30 * * * *", []string{"2026-03-29 01:30 +0100", "2026-03-29 03:00 +0200", "2026-03-29 03:30 +0200"}},
		{"America/Santiago", "@daily", []string{"2026-09-05 00:00 -0400", "2026-09-06 01:00 -0300", "2026-09-07 00:00 -0300"}},
		{"America/Havana", "@weekly", []string{"2026-03-01 00:00 -0500", "2026-03-08 01:00 -0400", "2026-03-15 00:00 -0400"}},
		{"Australia/Lord_Howe", "15 2 * * *", []string{"2026-10-03 02:15 +1030", "2026-10-04 02:30 +1100", "2026-10-05 02:15 +1100"}},
		{"Australia/Lord_Howe", "45 2 * * *", []string{"2026-10-03 02:45 +1030", "2026-10-04 02:45 +1100"}},
		{"Pacific/Apia", "0 12 * * *", []string{"2011-12-29 12:00 -1000", "2011-12-31 00:00 +1400", "2011-12-31 12:00 +1400"}},
		// Back.
		{"Europe/Berlin", "30 2 * * *", []string{"2026-10-24 02:30 +0200", "2026-10-25 02:30 +0200", "2026-10-26 02:30 +0100"}},
		{"Europe/Berlin", "30 2 * * *", []string{"2026-10-25 02:10 +0100", "2026-10-26 02:30 +0100"}},
		{"Europe/Berlin", "0 3 * * *", []string{"2026-10-24 03:00 +0200", "2026-10-25 03:00 +0100"}},
		{"Europe/Berlin", "*/5 0-6 * * *", []string{"2026-10-25 02:55 +0200", "2026-10-25 02:00 +0100", "2026-10-25 02:05 +0100"}},
		{"Europe/Berlin", "@hourly", []string{"2026-10-25 02:00 +0200", "2026-10-25 02:00 +0100", "2026-10-25 03:00 +0100"}},
		{"America/Havana", "@daily", []string{"2026-10-31 00:00 -0400", "2026-11-01 00:00 -0400", "2026-11-02 00:00 -0500"}},
		{"America/Santiago", "30 23 * * *", []string{"2026-04-04 23:30 -0300", "2026-04-05 23:30 -0400"}},
		{"Australia/Lord_Howe", "45 1 * * *", []string{"2026-04-05 01:45 +1100", "2026-04-06 01:45 +1030"}},
		// The end of a leap year that no zone file lists.
		{"Europe/Berlin", "0 12 * * *", []string{"2040-12-30 12:00 +0100", "2040-12-31 12:00 +0100", "2041-01-01 12:00 +0100"}},
	} {
		schedule, zone := scheduleIn(t, c.zone, c.fields)
		at, err := time.Parse(layout, c.times[0])
		require.NoError(t, err)
		for _, want := range c.times[1:] {
			at = schedule.Next(at.UTC())
			assert.Equal(t, want, at.In(zone).Format(layout), "%s in %s", c.fields, c.zone)
			assert.Equal(t, at, schedule.Next(at.Add(-time.Nanosecond)), "%s in %s, asked just before", c.fields, c.zone)
		}
	}
}

func TestAYearGainsAndLosesNoRun(t *testing.T) {
	for _, name := range []string{"Europe/Berlin", "America/Santiago", "America/Havana", "Australia/Lord_Howe", "Africa/Casablanca", "Antarctica/Troll"} {
		frequent, zone := scheduleIn(t, name, "*/15 * * * *")
		newYear := time.Date(2028, 1, 1, 0, 0, 0, 0, zone)
		for at := newYear; at.Year() == 2028; at = at.Add(15 * time.Minute) {
			require.Equal(t, 15*time.Minute, frequent.Next(at).Sub(at), "after %s", at)
		}
		for _, fields := range []string{"0 0 * * *", "45 1 * * *", "0 2 * * *", "15 2 * * *", "0 3 * * *", "30 23 * * *"} {
			daily, _ := scheduleIn(t, name, fields)
			at := newYear.Add(-time.Second)
			for dayOfYear := 1; dayOfYear <= 366; dayOfYear++ {
				at = daily.Next(at)
				require.Equal(t, dayOfYear, at.YearDay(), "%s in %s runs at %s", fields, name, at)
			}
		}
	}
}

// Times from the state are in UTC, which the library would take for the host's zone.
func TestAScheduleInTheHostsZone(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	require.NoError(t, err)
	host := time.Local
	t.Cleanup(func() { time.Local = host })
	time.Local = berlin

	schedule, _ := scheduleIn(t, "Local", "30 2 * * *")
	assert.Equal(t, time.Date(2026, 3, 29, 1, 0, 0, 0, time.UTC), schedule.Next(time.Date(2026, 3, 28, 12, 0, 0, 0, time.UTC)))
}

func scheduleIn(t *testing.T, name, fields string) (cron.Schedule, *time.Location) {
	t.Helper()
	zone, err := time.LoadLocation(name)
	require.NoError(t, err)
	schedule, err := ParseSchedule("CRON_TZ=" + name + " " + fields)
	require.NoError(t, err)
	return schedule, zone
}
