package syslog

import (
	"slices"
	"time"

	"go.uber.org/zap"
)

// earlyCloseLimit is how long a proxy may keep a connection for which it has no backend. It
// reads what we send meanwhile, and then closes just as a healthy receiver may.
const earlyCloseLimit = 10 * time.Second

// resendPauses are the pauses between resends of a message whose connections all end early.
var resendPauses = [...]time.Duration{
	0, 2 * time.Second, 6 * time.Second, 20 * time.Second, time.Minute, 3 * time.Minute, 10 * time.Minute, 30 * time.Minute, 2 * time.Hour,
}

// postponed holds batches that wait to be sent again, while later ones go on.
type postponed struct {
	batches []sentBatch
	log     *zap.Logger
	// warned keeps a receiver that always closes early to one line an hour of each kind.
	warned map[string]time.Time
}

// add takes the batches of a link that ended early. It gives a batch up only if
// all pauses are used up and the peer has read everything.
func (p *postponed) add(batches []sentBatch, wasRead bool) {
	var givenUp []sentBatch
	for _, batch := range batches {
		if batch.resent >= len(resendPauses) && wasRead {
			givenUp = append(givenUp, batch)
			continue
		}
		batch.due = time.Now().Add(resendPauses[min(batch.resent, len(resendPauses)-1)])
		batch.resent, batch.age = batch.resent+1, 0
		p.batches = append(p.batches, batch)
	}
	beyond := overflow(p.batches)
	givenUp = append(givenUp, p.batches[:beyond]...)
	p.batches = slices.Delete(p.batches, 0, beyond)

	p.warn("the receiver closed within 10 s of connecting, as a proxy does whose backend is down, so those messages go again "+
		"with growing pauses; if it is healthy, let it keep idle connections for longer", batches)
	p.warn("gave up resending messages to a receiver that always closes early; if it lacks them, `auditshipper backfill --resend` sends them again", givenUp)
}

func (p *postponed) warn(text string, about []sentBatch) {
	if len(about) == 0 || time.Since(p.warned[text]) < time.Hour {
		return
	}
	if p.warned == nil {
		p.warned = map[string]time.Time{}
	}
	p.warned[text] = time.Now()
	_, messages := joined(about)
	p.log.Warn(text, zap.Int("in_doubt", messages))
}

// makeAllDue ends every pause.
func (p *postponed) makeAllDue() {
	for i := range p.batches {
		p.batches[i].due = time.Time{}
	}
}

func (p *postponed) split() (due, later []sentBatch) {
	for _, batch := range p.batches {
		if time.Until(batch.due) <= 0 {
			due = append(due, batch)
		} else {
			later = append(later, batch)
		}
	}
	return due, later
}
