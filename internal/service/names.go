package service

import (
	"errors"
	"fmt"
	"slices"

	"auditshipper/internal/config"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/poller"
)

// ErrUsage marks a request that cannot be right, whatever the state.
var ErrUsage = errors.New("wrong usage")

// choose returns the wanted names once each and as they are known, or all where
// none is wanted.
func choose(kind string, wanted, known []string) ([]string, error) {
	if len(wanted) == 0 {
		return known, nil
	}
	var chosen []string
	for _, name := range wanted {
		i, err := setting.Find(name, known)
		if err != nil {
			return nil, fmt.Errorf("%w: the %s %w", ErrUsage, kind, err)
		}
		if !slices.Contains(chosen, known[i]) {
			chosen = append(chosen, known[i])
		}
	}
	return chosen, nil
}

func (u *setup) pollersNamed(wanted []string) ([]*poller.Poller, error) {
	names, err := choose("tenant", wanted, u.TenantNames())
	return slices.DeleteFunc(slices.Clone(u.pollers), func(p *poller.Poller) bool { return !slices.Contains(names, p.Tenant.Name) }), err
}

// sinksNamed returns one sink, or each tenant's archive in it.
func (u *setup) sinksNamed(name string) ([]config.Sink, error) {
	found, err := u.SinksNamed(name)
	if err != nil {
		return nil, fmt.Errorf("%w: the sink %w", ErrUsage, err)
	}
	return found, nil
}

// ownArchivesOf returns those of the named tenants, from a sink that has an archive for each.
func (u *setup) ownArchivesOf(tenants []string, archives []config.Sink) ([]config.Sink, error) {
	names, err := choose("tenant", tenants, u.TenantNames())
	if i := slices.IndexFunc(names, func(name string) bool { return !archives[0].EntryTakes(name) }); i >= 0 && len(tenants) > 0 {
		return nil, fmt.Errorf("%w: the sink %s keeps no archive for %s", ErrUsage, archives[0].Name, names[i])
	}
	return slices.DeleteFunc(slices.Clone(archives), func(s config.Sink) bool { return !slices.Contains(names, s.Tenant) }), err
}

func queuesOf(sinks []config.Sink) (queues []string) {
	for _, sink := range sinks {
		queues = append(queues, sink.Queue)
	}
	return queues
}
