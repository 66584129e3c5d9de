package syslog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/platform/transport"
)

const (
	// maxClosingRounds is how often a closing stream resends what may not have arrived.
	maxClosingRounds = 4
	// minReadRate, in bytes a second, is the least that a healthy receiver manages.
	minReadRate = 128 << 10

	mayLack = "may lack the latest messages; `auditshipper backfill --resend` sends them again"
)

var errLateClose = errors.New("it closed late, as a proxy does whose backend is down")

func (s *stream) close() error {
	s.stopMaintenance()
	<-s.maintenanceDone
	var err error
	for range maxClosingRounds {
		s.noticeEnd()
		s.postponed.makeAllDue()
		ctx, cancel := context.WithTimeout(context.Background(), 2*closeTimeout)
		err = s.resend(ctx)
		cancel()
		if err != nil || s.link == nil {
			break
		}
		err = s.finishLink()
		if err == nil {
			break
		}
		s.recent.markForResend()
	}
	_, messages := joined(slices.Concat(s.postponed.batches, s.recent.batches))
	s.recent.clear()
	s.postponed.batches = nil
	if err == nil || messages == 0 {
		return nil
	}
	err = fmt.Errorf("%s: %w", s.to, transport.Explain(err))
	s.log.Warn("the receiver went away and "+mayLack, zap.Int("messages", messages), zap.Error(err))
	return err
}

// finishLink closes the link, and fails if its messages may not have arrived.
// A receiver closes as soon as it has read everything. A proxy without a backend
// closes only when it gives up, so a new link is watched until earlyCloseLimit.
func (s *stream) finishLink() error {
	link, began := s.link, time.Now()
	s.link = nil
	frames, messages := s.recent.contents()
	timeout, timely := closeTimeout, idle+time.Duration(len(frames))*time.Second/minReadRate
	if left := earlyCloseLimit - time.Since(link.opened); messages > 0 && left > timeout {
		timeout = left
		// A process that is told to stop may not live to see the end.
		defer time.AfterFunc(closeTimeout, func() {
			s.log.Warn("the receiver is slow to close; if this process ends first, it "+mayLack, zap.Int("messages", messages))
		}).Stop()
	}
	if err := link.finish(timeout); err != nil {
		return err
	}
	if took := link.endedAt.Sub(began); link.endedEarly() && timely < took && took < timeout {
		return errLateClose
	}
	return nil
}
