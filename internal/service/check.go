package service

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/config"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
)

const (
	toleratedSkew = 2 * time.Minute
	renewalNotice = 30 * 24 * time.Hour
	sinkCheckTime = time.Minute
)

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
	Kind    string  `json:"kind"`
	Name    string  `json:"name"`
	Verdict Verdict `json:"verdict"`
	Message string  `json:"message"`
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
		return Finding{kind, name, Warned, warning.Text}
	}
	if err != nil {
		return Finding{kind, name, Failed, err.Error()}
	}
	return Finding{kind, name, Passed, found}
}

// Check tries the config's file as the next reload would read it, with this
// process's user, secrets and sandbox.
func (s *Service) Check(ctx context.Context, emit func(Finding)) error {
	c, err := config.Load(s.current().Path)
	if err == nil {
		err = s.refuseWrongIDs(c)
	}
	if err == nil {
		checkAll(ctx, c, s.checkState(c, "held by the daemon, which made these checks"), emit)
	}
	return err
}

// CheckOffline reads the config alone. Secrets and files that this machine lacks are warnings.
func CheckOffline(path string, emit func(Finding)) error {
	c, err := config.LoadOffline(path)
	if err != nil {
		return err
	}
	found := fmt.Sprintf("tenants %d, sinks %d; offline, so no state, tenant or sink was tried", len(c.Tenants), len(c.Sinks))
	emit(Finding{Kind: "config", Name: path, Verdict: Passed, Message: found})
	for _, warning := range c.Warnings {
		emit(Finding{Kind: "config", Name: path, Verdict: Warned, Message: warning})
	}
	return nil
}

// CheckConfig tries the config, the state, each tenant and each sink. It ships nothing.
func CheckConfig(ctx context.Context, c *config.Config, log Log, heldElsewhere bool, emit func(Finding)) error {
	state := finding("state", c.StateDir, "held by a running auditshipper", nil)
	if !heldElsewhere {
		s, err := Inspect(c, log)
		if err == nil {
			state = s.checkState(c, fmt.Sprintf("sound, format %d", checkpoint.FormatVersion))
			err = errors.Join(s.refuseWrongIDs(c), s.Close())
		}
		if _, wrongConfig := errors.AsType[*setting.Error](err); wrongConfig {
			return err
		} else if err != nil {
			state = finding("state", c.StateDir, "", err)
		}
	}
	checkAll(ctx, c, state, emit)
	return nil
}

func (s *Service) checkState(c *config.Config, found string) Finding {
	s.checkArchives(c)
	if s.scratch != "" {
		return finding("state", c.StateDir, "not made yet; the first run makes it", durable.CheckWritable(c.StateDir))
	}
	err := s.refuseAbandonedBacklog(c)
	if err == nil && s.store.SpoolBytes() >= c.SpoolMaxSize {
		err = errors.New("the spool is full, so collecting pauses; fix the sink that has a backlog, retry or drop dead letters, or raise spool.max_size")
	}
	return finding("state", c.StateDir, found, err)
}

// checkAll runs the checks at once, and emits their findings in order.
func checkAll(ctx context.Context, c *config.Config, state Finding, emit func(Finding)) {
	emit(finding("config", c.Path, fmt.Sprintf("tenants %d, sinks %d", len(c.Tenants), len(c.Sinks)), nil))
	for _, warning := range c.Warnings {
		emit(Finding{"config", c.Path, Warned, warning})
	}
	emit(state)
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
			return finding("sink", sink.Name, found, err)
		})
	}
	for _, result := range pending {
		emit(<-result)
	}
}

func checkTenant(ctx context.Context, pool *aos.Pool, tenant poller.Tenant) Finding {
	client := pool.NewClient(tenant.API, zap.NewNop())
	result := finding("tenant", tenant.Name, "got a token, and "+tenant.API.Endpoints.API+" answered a query", client.Check(ctx))
	warn := func(format string, args ...any) {
		result.Message += "; " + fmt.Sprintf(format, args...)
		if result.Verdict == Passed {
			result.Verdict = Warned
		}
	}
	if skew := client.ClockSkew().Round(time.Second); skew > toleratedSkew {
		warn("this machine's clock is %s ahead of the server's, so turn on time synchronization", skew)
	} else if skew < -toleratedSkew {
		warn("this machine's clock is %s behind the server's, so turn on time synchronization", -skew)
	}
	if certificate := tenant.API.Certificate; certificate != nil && result.Verdict != Failed && time.Until(certificate.Expiry()) < renewalNotice {
		warn("the certificate expires on %s, so upload a new one under Administration > App registrations", certificate.Expiry().Format(time.DateOnly))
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
