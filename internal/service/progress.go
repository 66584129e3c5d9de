package service

import (
	"sync"
	"time"

	"auditshipper/internal/platform/progress"
)

// progressInterval keeps a fast job from flooding the control socket.
const progressInterval = 50 * time.Millisecond

// progressMeter adds up the progress of a job's parts, and reports it at most
// once in progressInterval.
type progressMeter struct {
	report progress.Func
	// parts is the number of tenants that share the job, or 1.
	parts int

	mu       sync.Mutex
	total    progress.Update
	reported time.Time
}

// throttled is for a job that has only one part.
func throttled(report progress.Func) progress.Func {
	return (&progressMeter{parts: 1, report: report}).part()
}

// part returns the callback for one part. The parts may run at the same time.
func (m *progressMeter) part() progress.Func {
	var last progress.Update
	return func(update progress.Update) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.total.Fraction += (update.Fraction - last.Fraction) / float64(m.parts)
		m.total.Records += update.Records - last.Records
		last = update
		if time.Since(m.reported) > progressInterval {
			m.reported = time.Now()
			m.report.Report(m.total.Fraction, m.total.Records)
		}
	}
}
