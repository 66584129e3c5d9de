// Package fault logs a lasting failure when it begins, changes and ends, and
// not each time that it recurs.
package fault

import (
	"regexp"
	"slices"
	"time"

	"go.uber.org/zap"
)

// maxKinds bounds the lines of one outage whose message never settles.
const maxKinds = 20

// volatile matches what differs between two reports of one fault: times, trace
// ids and long numbers. An HTTP status is short enough to count.
var volatile = regexp.MustCompile(`\d{4}-\d\d-\d\dT[\d:.]+Z?|\(trace id [^)]*\)|[0-9a-fA-F-]{16,}|\d{4,}`)

// Log follows one activity. It is not safe for concurrent use.
type Log struct {
	log      *zap.Logger
	activity string
	since    time.Time
	kinds    []string
}

// NewLog returns a log for an activity such as "delivery".
func NewLog(log *zap.Logger, activity string) *Log { return &Log{log: log, activity: activity} }

// Failed reports whether the error was new to this outage, and so was logged.
func (l *Log) Failed(err error) bool {
	kind := volatile.ReplaceAllString(err.Error(), "")
	switch {
	case len(l.kinds) == 0:
		l.since = time.Now()
		l.log.Error(l.activity+" fails; nothing is dropped", zap.Error(err))
	case slices.Contains(l.kinds, kind) || len(l.kinds) == maxKinds:
		return false
	default:
		l.log.Error(l.activity+" still fails, for another reason", zap.Error(err))
	}
	l.kinds = append(l.kinds, kind)
	return true
}

// Succeeded ends the outage, if there is one.
func (l *Log) Succeeded() {
	if len(l.kinds) > 0 {
		l.kinds = nil
		l.log.Info(l.activity+" works again", zap.Stringer("after", time.Since(l.since).Round(time.Second)))
	}
}
