package timespec

import (
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // CRON_TZ must work on hosts without a zone database.

	"github.com/robfig/cron/v3"
)

const scheduleHelp = `write five cron fields ("*/5 * * * *"), "@hourly", "@daily" or "@every 30s", after CRON_TZ=Area/City and a space if not in UTC`

// ParseSchedule reads a cron schedule, which is in UTC unless CRON_TZ= leads.
func ParseSchedule(text string) (cron.Schedule, error) {
	// The library would use the host's zone, and panics on a zone with nothing after it.
	zone, fields := "CRON_TZ=UTC", strings.Fields(text)
	if len(fields) > 0 && (strings.HasPrefix(fields[0], "CRON_TZ=") || strings.HasPrefix(fields[0], "TZ=")) {
		zone, fields = fields[0], fields[1:]
	}
	if len(fields) > 0 && fields[0] == "@every" {
		// The library would silently turn anything shorter into a second.
		interval, err := ParseDuration(strings.Join(fields[1:], " "))
		if err != nil {
			return nil, err
		}
		if interval < time.Second || interval%time.Second != 0 {
			return nil, fmt.Errorf(`%q is not a whole number of seconds; write at least "@every 1s"`, text)
		}
		fields = []string{"@every", interval.String()}
	}
	schedule, err := cron.ParseStandard(zone + " " + strings.Join(fields, " "))
	if err != nil {
		return nil, fmt.Errorf("%q is not a schedule (%w); %s", text, err, scheduleHelp)
	}
	if spec, ok := schedule.(*cron.SpecSchedule); ok {
		schedule = newZonedSchedule(*spec)
	}
	if schedule.Next(time.Now()).IsZero() {
		return nil, fmt.Errorf("%q never fires; %s", text, scheduleHelp)
	}
	return schedule, nil
}

// IntervalOf returns the time between a schedule's next two runs.
func IntervalOf(schedule cron.Schedule) time.Duration {
	next := schedule.Next(time.Now())
	return schedule.Next(next).Sub(next)
}
