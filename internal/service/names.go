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

func (u *setup) sinkNamed(name string) (config.Sink, error) {
	i, err := setting.Find(name, u.SinkNames())
	if err != nil {
		return config.Sink{}, fmt.Errorf("%w: the sink %w", ErrUsage, err)
	}
	return u.Sinks[i], nil
}
