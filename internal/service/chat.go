package service

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/condition"
	"auditshipper/internal/config"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/digest"
)

// collecting knows whose events are being put into the spool, so that a chat sink can wait for the rest of a burst.
type collecting struct {
	mu sync.Mutex
	// running counts polls and sweeps by their tenant's name, and commands under anyTenant.
	running map[string]int
}

const anyTenant = ""

func (c *collecting) begin(tenant string) (end func()) {
	add := func(more int) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.running == nil {
			c.running = map[string]int{}
		}
		c.running[tenant] += more
	}
	add(1)
	return sync.OnceFunc(func() { add(-1) })
}

func (c *collecting) has(tenant string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.running[tenant]+c.running[anyTenant] > 0
}

func postsConditions(sink config.Sink) bool { return sink.Chat != nil && sink.Chat.Conditions }

// errorsFor returns the errors that a chat sink may tell. One that is meant for
// some tenants, or that masks, must not pass on what another sink's error quotes.
func errorsFor(sink config.Sink, list condition.List) (errors condition.List) {
	for _, c := range list.Errors() {
		switch {
		case c.Tenant != "" && !sink.Takes(c.Tenant):
			continue
		case c.Code == condition.SinkFailing && strings.EqualFold(c.Sink, sink.Name):
			continue // It would be over by the time it was told.
		case c.Sink != "" && (len(sink.Tenants) > 0 || sink.Rules.Mask != nil):
			c.Message, c.Fix = "the details are left out here", "Run `auditshipper status`"
		}
		errors = append(errors, c)
	}
	return errors
}

// AnnounceConditions lets the chat sinks tell which errors have begun and ended.
func (r Run) AnnounceConditions(list condition.List) {
	for i, sink := range r.Sinks {
		if postsConditions(sink) {
			r.setup.stats[i].Announce(sinks.Announcement{Errors: errorsFor(sink, list)})
		}
	}
}

// announceNow is AnnounceConditions for a command. It waits until each chat sink has
// posted, or has failed for retryFor, and notes a failure in its summary.
func (u *setup) announceNow(ctx context.Context, list condition.List, summaries []SinkSummary, retryFor time.Duration) {
	inParallel(u.Sinks, func(i int, sink config.Sink) {
		if !postsConditions(sink) {
			return
		}
		posted := u.stats[i].Announce(sinks.Announcement{Errors: errorsFor(sink, list), Urgent: true})
		for ticks := time.Tick(jobTick); summaries[i].Error == ""; {
			select {
			case <-posted:
				return
			case <-ctx.Done():
				return
			case <-ticks:
			}
			if failure := u.stats[i].Failure(); failure.Err != nil && time.Since(failure.Since) >= retryFor {
				summaries[i].Error = failure.Err.Error()
			}
		}
	})
}

// TestedSink is a chat sink that has taken a test message.
type TestedSink struct {
	Sink string `json:"sink"`
}

// SendTestMessage posts one message to a chat sink of the config's file, as the next reload would read it.
func (s *Service) SendTestMessage(ctx context.Context, name string) (tested TestedSink, err error) {
	c := s.Config()
	if s.isDaemon() {
		c, err = config.Load(c.Path)
		if err != nil {
			return tested, err
		}
	}
	found, err := (&setup{Config: c}).sinksNamed(name)
	if err != nil {
		return tested, err
	}
	configured := found[0]
	if configured.Chat == nil {
		return tested, fmt.Errorf("%w: the sink %s is of type %s, and only teams and slack take a message; test it with `auditshipper check`", ErrUsage, configured.Name, configured.Type)
	}
	sink, err := configured.Open(sinks.Env{Log: zap.NewNop(), Shortened: new(atomic.Int64)})
	if err != nil {
		return tested, err
	}
	defer sink.Close()
	if err := sink.Write(ctx, sinks.Batch{Message: &sinks.Message{Events: new(digest.Digest), Test: true}}); err != nil {
		return tested, fmt.Errorf("the sink %s: %w", configured.Name, err)
	}
	return TestedSink{configured.Name}, nil
}
