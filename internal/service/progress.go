package service

import (
	"sync"
	"time"

	"auditshipper/internal/poller"
)

// Progress is how far a long command has got. A method that reports it takes a
// callback, which may be nil.
type Progress struct {
	Fraction float64 `json:"fraction"`
	Records  int     `json:"records"`
}

// progressInterval keeps a fast job from flooding the control socket.
const progressInterval = 50 * time.Millisecond

// progressMeter passes a job's progress to report. The zero value does nothing.
type progressMeter struct {
	report func(Progress)
	// parts is the number of tenants that share the job.
	parts int

	mu       sync.Mutex
	total    Progress
	reported time.Time
}

// set reports the whole job's progress, at most once in progressInterval.
// Goroutines that share a job use part instead.
func (m *progressMeter) set(fraction float64, records int) {
	if m.report != nil && time.Since(m.reported) > progressInterval {
		m.reported = time.Now()
		m.report(Progress{fraction, records})
	}
}

// part returns the callback for one tenant, whose progress adds to the others'.
func (m *progressMeter) part() func(float64, poller.Counts) {
	var last Progress
	return func(fraction float64, sofar poller.Counts) {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.total.Fraction += (fraction - last.Fraction) / float64(m.parts)
		m.total.Records += sofar.Fetched - last.Records
		last = Progress{fraction, sofar.Fetched}
		m.set(m.total.Fraction, m.total.Records)
	}
}
