package mirror

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/bucket"
)

// Checked is what Check found.
type Checked struct {
	Found string
	// Warning is about the lock or the last piece, or is empty.
	Warning string
	Audit   Audit
}

// auditTimeout keeps a mirror of many years from holding up a check.
const auditTimeout = 20 * time.Second

// Check tries the credentials, and looks at what the bucket holds and at its
// lock. It changes nothing. A retention of zero is for ever.
func (m *Mirror) Check(ctx context.Context, known Position, retention timespec.Span) (c Checked, err error) {
	err = m.withSession(ctx, func(s *session) error {
		at, err := s.locate(ctx, known, false)
		if err != nil {
			return err
		}
		c.Found = fmt.Sprintf("its mirror %s took the credentials (writing was not tried), has %d entries", m.URL(), at.End.Seq)
		lock, err := s.bucket.DefaultLock(ctx)
		if _, answered := errors.AsType[*bucket.Error](err); answered {
			c.Warning = fmt.Sprintf("may not look whether the mirror is locked: %v", err)
		} else if err != nil {
			return err
		} else {
			var locked string
			locked, c.Warning = describeLock(lock, retention, time.Now())
			c.Found += locked
		}
		if s.unread != nil {
			c.Warning = strings.TrimPrefix(fmt.Sprintf("%s; mirroring goes on, but a restore would fail: %v", c.Warning, s.unread), "; ")
		}
		limited, cancel := context.WithTimeout(ctx, auditTimeout)
		defer cancel()
		a := &auditor{end: at.End}
		err = a.run(limited, s)
		c.Audit = a.found
		if err != nil && limited.Err() != nil && ctx.Err() == nil {
			c.Found += fmt.Sprintf("; there was time to compare its listing only up to entry %d", a.checked.Seq)
			return nil
		}
		return err
	})
	return c, err
}

func describeLock(lock bucket.DefaultLock, retention timespec.Span, now time.Time) (found, warning string) {
	period := fmt.Sprintf("%dd", lock.Days)
	if lock.Years > 0 {
		period = fmt.Sprintf("%dy", lock.Years)
	}
	switch {
	case !lock.Exists && lock.LegalHold:
		return " and a legal hold, which locks each object until someone lifts it", ""
	case !lock.Exists:
		return "", "the mirror's bucket has no default lock, so whoever may delete there can destroy the evidence; " +
			"give it a default retention (S3) or an immutability policy (Azure)"
	case lock.Years == 0 && lock.Days == 0:
		return " and an immutability policy", "may not look how long that policy lasts, or whether it is locked; see it with `az storage container immutability-policy show`"
	case retention != (timespec.Span{}) && now.AddDate(-lock.Years, 0, -lock.Days).After(retention.Before(now)):
		warning = fmt.Sprintf("the mirror's lock of %s is shorter than the retention of %s; lengthen the bucket's default retention", period, retention.Typed())
	}
	if lock.Yields {
		period += ", in governance mode, which an administrator can lift"
	}
	return " and locks each object for " + period, warning
}
