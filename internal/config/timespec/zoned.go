package timespec

import (
	"math/bits"
	"time"

	"github.com/robfig/cron/v3"
)

// zonedSchedule is a cron schedule that allows for changes of its zone's clocks. The library
// drops a time that the clocks skip, and fires twice at one that they repeat.
type zonedSchedule struct {
	// fields is in UTC, so the library never sees a change.
	fields cron.SpecSchedule
	zone   *time.Location
}

func newZonedSchedule(fields cron.SpecSchedule) zonedSchedule {
	zone := fields.Location
	fields.Location = time.UTC
	return zonedSchedule{fields: fields, zone: zone}
}

// Next returns the first run after t, or the zero time if there is none.
// It searches one period of constant offset at a time.
func (s zonedSchedule) Next(t time.Time) time.Time {
	period, after := periodAt(t, s.zone), t
	for {
		if !s.isFrequent() && after.Before(period.repeatsUntil) {
			after = period.repeatsUntil.Add(-time.Second)
		}
		wallClock := s.fields.Next(after.Add(period.offset))
		if wallClock.IsZero() {
			return time.Time{}
		}
		next := wallClock.Add(-period.offset)
		if period.end.IsZero() || next.Before(period.end) {
			return next.In(t.Location())
		}
		following := periodAt(period.end, s.zone)
		skipped := following.offset - period.offset
		if next.Before(period.end.Add(skipped)) {
			return period.end.In(t.Location())
		}
		period, after = following, period.end.Add(-time.Second)
	}
}

// isFrequent reports whether the schedule runs in every hour, or several times in one.
// It then stands for an interval, and must not pause while the clocks repeat an hour.
func (s zonedSchedule) isFrequent() bool {
	// The masks drop the bit with which the library notes a star.
	const everyHour, everyMinute = 1<<24 - 1, 1<<60 - 1
	return s.fields.Hour&everyHour == everyHour || bits.OnesCount64(s.fields.Minute&everyMinute) > 1
}

// zonePeriod is a stretch of time in which a zone's offset from UTC does not change.
type zonePeriod struct {
	offset time.Duration
	// repeatsUntil is zero unless the period began with the clocks going back.
	repeatsUntil time.Time
	// end is zero if the clocks never change again.
	end time.Time
}

func periodAt(t time.Time, zone *time.Location) zonePeriod {
	start, end := t.In(zone).ZoneBounds()
	if !end.IsZero() && !end.After(t) {
		// Where a rule gives the changes, Go ends a leap year's last period a day early.
		end = end.Add(24 * time.Hour)
	}
	period := zonePeriod{offset: offsetAt(t, zone), end: end}
	repeated := offsetAt(start.Add(-time.Second), zone) - period.offset
	if repeated > 0 {
		period.repeatsUntil = start.Add(repeated)
	}
	return period
}

func offsetAt(t time.Time, zone *time.Location) time.Duration {
	_, seconds := t.In(zone).Zone()
	return time.Duration(seconds) * time.Second
}
