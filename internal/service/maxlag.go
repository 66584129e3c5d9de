package service

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/condition"
	"auditshipper/internal/sinks"
	archivesink "auditshipper/internal/sinks/archive"
)

// defaultMirrorLag is how far past its interval a mirror may lag unless --max-lag says otherwise.
const defaultMirrorLag = time.Hour

// WithMaxLag returns the status with the conditions that depend on how much lag is allowed.
func (status Status) WithMaxLag(maxLag time.Duration) Status {
	list := status.Conditions
	if list == nil {
		list = status.conditionsOfEarlierDaemon()
	}
	list = slices.Clone(list)
	for _, t := range status.Tenants {
		list = append(list, t.lagConditions(maxLag)...)
	}
	for _, s := range status.Sinks {
		if s.Archive != nil && s.Archive.Mirror != nil && s.Archive.Mirror.LastError == "" {
			list = slices.DeleteFunc(list, func(c condition.Condition) bool {
				return c.Code == condition.MirrorBehind && c.IsOfSink(s.Name, s.Tenant)
			})
		}
		list = append(list, s.mirrorLagConditions(maxLag)...)
		if s.LastError == "" && s.WaitingSeconds > int64(maxLag.Seconds()) {
			behind := condition.NewError(condition.SinkBehind, fmt.Sprintf("sink %s has taken none of its backlog for %s", s.Title(), display.Lag(s.WaitingSeconds)), fixForLag)
			list = append(list, pastLimit(behind.OfSink(s.Name).OfTenant(s.Tenant), s.WaitingSeconds, maxLag))
		}
	}
	status.Conditions = append(condition.List{}, list...)
	return status
}

const fixForLag = "Start the daemon, or run `auditshipper once`. If one of them is running, its log says how far it has got"

// pastLimit dates a condition by the moment at which its lag passed the limit.
func pastLimit(c condition.Condition, lagSeconds int64, limit time.Duration) condition.Condition {
	c.Since = time.Now().Add(-max(time.Duration(lagSeconds)*time.Second-limit, 0)).UTC().Truncate(time.Second)
	return c
}

func (t TenantStatus) lagConditions(maxLag time.Duration) condition.List {
	behind := condition.NewError(condition.TenantBehind, "", fixForLag).OfTenant(t.Name)
	switch {
	case t.Mark.IsZero():
		behind.Message = fmt.Sprintf("tenant %s has no mark yet", t.Name)
	case t.LagSeconds > int64(maxLag.Seconds()):
		behind.Message = fmt.Sprintf("tenant %s is %s behind", t.Name, display.Lag(t.LagSeconds))
	case time.Until(t.Mark) > max(maxLag, time.Minute):
		behind.Message = fmt.Sprintf("the mark of tenant %s lies ahead of this machine's clock, so its lag is unknown", t.Name)
		behind.Fix = "Turn on time synchronization"
	default:
		return nil
	}
	return condition.List{pastLimit(behind, t.LagSeconds, maxLag)}
}

// mirrorLagConditions is empty for a mirror that fails, since that is a condition already.
func (s SinkStatus) mirrorLagConditions(maxLag time.Duration) condition.List {
	if s.Archive == nil || s.Archive.Mirror == nil {
		return nil
	}
	m := s.Archive.Mirror
	limit := time.Duration(m.IntervalSeconds)*time.Second + maxLag
	if m.LastError != "" || m.LagSeconds <= int64(limit.Seconds()) {
		return nil
	}
	behind := condition.NewError(condition.MirrorBehind, fmt.Sprintf("the mirror of %s is %s behind", s.Title(), display.Lag(m.LagSeconds)), archivesink.FixForMirrorBehind)
	return condition.List{pastLimit(behind.OfSink(s.Name).OfTenant(s.Tenant), m.LagSeconds, limit)}
}

// conditionsOfEarlierDaemon makes up for a daemon that has not been restarted since an upgrade, and so lists none.
func (status Status) conditionsOfEarlierDaemon() (list condition.List) {
	if status.Spool.Full {
		list = append(list, spoolFull())
	}
	for _, t := range status.Tenants {
		code := condition.TenantFailing
		if len(t.Gaps) > 0 {
			code = condition.Gap
		}
		if t.LastError != "" || len(t.Gaps) > 0 {
			list = append(list, condition.NewError(code, cmp.Or(t.LastError, "it has gaps"), "Run `auditshipper check`").OfTenant(t.Name))
		}
	}
	for _, s := range status.Sinks {
		if s.LastError != "" {
			list = append(list, sinks.Failing(s.LastError).OfSink(s.Name))
		}
		list = append(list, s.deadLetterConditions()...)
	}
	return list
}

// Problems sums up each error in a few words.
func (status Status) Problems() (problems []string) {
	for _, c := range status.Conditions.Errors() {
		if problem := status.summaryOf(c); !slices.Contains(problems, problem) {
			problems = append(problems, problem)
		}
	}
	return problems
}

func (status Status) summaryOf(c condition.Condition) string {
	sink := c.Sink
	if i := slices.IndexFunc(status.Sinks, func(s SinkStatus) bool { return c.IsOfSink(s.Name, s.Tenant) }); i >= 0 {
		sink = status.Sinks[i].Title()
	}
	switch c.Code {
	case condition.TenantFailing, condition.TenantMismatch, condition.SourceShrank:
		return "tenant " + c.Tenant + " is failing"
	case condition.Gap:
		i := slices.IndexFunc(status.Tenants, func(t TenantStatus) bool { return t.Name == c.Tenant })
		return fmt.Sprintf("tenant %s has gaps: %d", c.Tenant, len(status.Tenants[i].Gaps))
	case condition.SinkFailing, condition.SinkHeld, condition.ArchiveFaulty:
		return "sink " + sink + " is failing or held"
	case condition.ArchiveIncomplete:
		return "the archive " + sink + " is incomplete"
	case condition.MirrorFaulty:
		return "the mirror of " + sink + " is faulty"
	}
	return c.Message
}
