package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/condition"
	"auditshipper/internal/config"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
)

const sinkCheckTime = time.Minute

// Verdict is how a check ended.
type Verdict string

// A warning is about something that works today.
const (
	Passed Verdict = "ok"
	Warned Verdict = "warning"
	Failed Verdict = "failed"
)

// Finding is one line of a check.
type Finding struct {
	// Kind is config, state, tenant or sink.
	Kind string `json:"kind"`
	Name string `json:"name"`
	// Tenant is set for one tenant's own archive.
	Tenant  string  `json:"tenant,omitempty"`
	Verdict Verdict `json:"verdict"`
	Message string  `json:"message"`
	// Conditions are those that concern it. Message tells of each.
	Conditions condition.List `json:"conditions,omitempty"`
}

// with makes a warning of a finding that has passed, if one of the conditions concerns it.
func (f Finding) with(conditions condition.List) Finding {
	for _, c := range conditions {
		if kind, name := subjectOf(c); kind != f.Kind || name != "" && !strings.EqualFold(name, f.Name) || f.Tenant != "" && !c.IsOfSink(f.Name, f.Tenant) {
			continue
		}
		// What the check has just measured is newer than what the state knows.
		if c.Severity == condition.Warning && c.Sink == "" && f.Conditions.Has(c.Code) {
			continue
		}
		f.Conditions = append(f.Conditions, c)
		if f.Verdict == Passed {
			f.Verdict = Warned
		}
		if !strings.Contains(f.Message, c.Message) {
			f.Message += fmt.Sprintf("; %s: %s", c.Code, c.Text())
		} else if !strings.Contains(f.Message, c.Fix) && (f.Verdict != Failed || c.Code == condition.StateLost) {
			f.Message += ". " + c.Fix
		}
	}
	return f
}

// subjectOf returns the kind of the finding that shows a condition, and its name if there are several of that kind.
func subjectOf(c condition.Condition) (kind, name string) {
	switch {
	case c.Sink != "":
		return "sink", c.Sink
	case c.Tenant != "":
		return "tenant", c.Tenant
	case c.Code == condition.ConfigNotLoaded || c.Code == condition.HeartbeatFailing:
		return "config", ""
	}
	return "state", ""
}

// CheckReport is all the findings of a check.
type CheckReport struct {
	// OK is whether none has failed. Warnings do not count.
	OK     bool      `json:"ok"`
	Checks []Finding `json:"checks"`
}

// Add appends a finding.
func (r *CheckReport) Add(f Finding) {
	r.Checks = append(r.Checks, f)
	r.OK = !slices.ContainsFunc(r.Checks, func(f Finding) bool { return f.Verdict == Failed })
}

func finding(kind, name, found string, err error) Finding {
	if warning, ok := errors.AsType[*sinks.Warning](err); ok {
		return Finding{Kind: kind, Name: name, Verdict: Warned, Message: warning.Text}
	}
	if err != nil {
		return Finding{Kind: kind, Name: name, Verdict: Failed, Message: err.Error()}
	}
	return Finding{Kind: kind, Name: name, Verdict: Passed, Message: found}
}

// Check tries the config's file as the next reload would read it, with this
// process's user, secrets and sandbox.
func (s *Service) Check(ctx context.Context, emit func(Finding)) error {
	c, err := config.Load(s.current().Path)
	// A state that was overwritten cannot be read, and its finding says so.
	if err == nil && s.store.Lost() == nil {
		err = s.refuseWrongIDs(c)
	}
	if err == nil {
		state, conditions := s.checkState(c, "held by the daemon, which made these checks")
		checkAll(ctx, c, state, conditions, emit)
	}
	return err
}

// CheckOffline reads the config alone. Secrets and files that this machine lacks are warnings.
func CheckOffline(path string, emit func(Finding)) error {
	c, err := config.LoadOffline(path)
	if err != nil {
		return err
	}
	found := fmt.Sprintf("tenants %d, sinks %d; offline, so no state, tenant or sink was tried", len(c.Tenants), len(c.SinkNames()))
	emit(Finding{Kind: "config", Name: path, Verdict: Passed, Message: found})
	for _, warning := range c.Warnings {
		emit(Finding{Kind: "config", Name: path, Verdict: Warned, Message: warning})
	}
	return nil
}

// CheckConfig tries the config, the state, each tenant and each sink. It ships nothing.
// holder is the status from another process that holds the state, or nil.
func CheckConfig(ctx context.Context, c *config.Config, log Log, holder *Status, emit func(Finding)) error {
	state := finding("state", c.StateDir, "held by a running auditshipper", nil)
	var conditions condition.List
	if holder != nil {
		conditions = holder.Conditions
	} else {
		s, err := Inspect(c, log)
		if err == nil {
			state, conditions = s.checkState(c, fmt.Sprintf("sound, format %d", s.store.Format()))
			err = errors.Join(s.refuseWrongIDs(c), s.Close())
		}
		if _, wrongConfig := errors.AsType[*setting.Error](err); wrongConfig {
			return err
		} else if err != nil {
			state = finding("state", c.StateDir, "", err)
		}
	}
	checkAll(ctx, c, state, conditions, emit)
	return nil
}

// checkState also returns all the conditions.
func (s *Service) checkState(c *config.Config, found string) (Finding, condition.List) {
	status, statusErr := s.status(s.current())
	s.checkArchives(c)
	if s.scratch != "" {
		found = "not made yet; the first run makes it"
	}
	err := cmp.Or(statusErr, s.refuseAbandonedBacklog(c), durable.CheckWritable(cmp.Or(s.StatePath(), c.StateDir)))
	if err == nil && s.store.SpoolBytes() >= c.SpoolMaxSize {
		err = errors.New(spoolFull().Text())
	}
	return finding("state", c.StateDir, found, err), status.Conditions
}

// checkAll runs the checks at once, and emits their findings in order. Each condition
// shows in the finding that it concerns, or else in one of its own.
func checkAll(ctx context.Context, c *config.Config, state Finding, conditions condition.List, emit func(Finding)) {
	emit(finding("config", c.Path, fmt.Sprintf("tenants %d, sinks %d", len(c.Tenants), len(c.SinkNames())), nil).with(conditions))
	for _, warning := range c.Warnings {
		emit(Finding{Kind: "config", Name: c.Path, Verdict: Warned, Message: warning})
	}
	emit(state.with(conditions))
	pool := aos.NewPool(c.MaxRequests)
	defer pool.Close()
	var pending []chan Finding
	start := func(check func() Finding) {
		result := make(chan Finding, 1)
		pending = append(pending, result)
		go func() { result <- check() }()
	}
	for _, tenant := range c.Tenants {
		start(func() Finding { return checkTenant(ctx, pool, tenant) })
	}
	for _, sink := range c.Sinks {
		start(func() Finding {
			found, err := checkSink(ctx, sink)
			result := finding("sink", sink.Name, found, err)
			result.Tenant = sink.Tenant
			return result
		})
	}
	for _, result := range pending {
		emit((<-result).with(conditions))
	}
	for _, other := range conditions {
		kind, name := subjectOf(other)
		_, err := setting.Find(name, c.TenantNames())
		isShown := kind == "tenant" && err == nil || slices.ContainsFunc(c.Sinks, func(s config.Sink) bool { return other.IsOfSink(s.Name, s.Tenant) })
		if name != "" && !isShown {
			emit(Finding{Kind: kind, Name: name, Verdict: Warned, Message: "it is not in this config"}.with(condition.List{other}))
		}
	}
}

func checkTenant(ctx context.Context, pool *aos.Pool, tenant poller.Tenant) Finding {
	client := pool.NewClient(tenant.API, zap.NewNop())
	result := finding("tenant", tenant.Name, "got a token, and "+tenant.API.Endpoints.API+" answered a query", client.Check(ctx))
	for _, warning := range poller.Warnings(client.ClockSkew(), tenant.API.Certificate) {
		warning.Since = time.Now().UTC().Truncate(time.Second)
		result = result.with(condition.List{warning.OfTenant(tenant.Name)})
	}
	return result
}

func checkSink(ctx context.Context, configured config.Sink) (string, error) {
	sink, err := configured.Open(sinks.Env{Log: zap.NewNop(), Shortened: new(atomic.Int64)})
	if err != nil {
		return "", err
	}
	defer sink.Close()
	ctx, cancel := context.WithTimeoutCause(ctx, sinkCheckTime, fmt.Errorf("no answer within %s; check its address and any firewall", sinkCheckTime))
	defer cancel()
	checker, ok := sink.(sinks.Checker)
	if !ok {
		return "", fmt.Errorf("a sink of type %s cannot be checked", configured.Type)
	}
	return checker.Check(ctx)
}
