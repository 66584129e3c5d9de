package session

import (
	"context"

	"auditshipper/internal/aos/probe"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/config"
	"auditshipper/internal/service"
)

// Check lets a daemon that runs with this config make the checks, since it has its own
// secrets and sandbox. Otherwise it makes them here, as the service's user.
func Check(ctx context.Context, path string, emit func(service.Finding)) error {
	// Whatever keeps us from the socket keeps us from the state, whose check says so.
	remote, _ := Dial(ctx, path)
	var holder *service.Status
	if remote != nil {
		status, err := remote.Status(ctx)
		if err != nil {
			return err
		}
		holder = &status
		if status.Running && host.SameFile(status.Config, path) {
			copies, _ := remote.OwnCredentialCopies(ctx) // A daemon of an earlier version does not tell.
			copies.Compare(path, emit)
			return remote.Check(ctx, emit)
		}
	}
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	log := console.NewLogger(c.Log)
	if err := host.BecomeService(c, log.Logger); err != nil {
		return err
	}
	service.OwnCredentialCopies().Compare(path, emit)
	return service.CheckConfig(ctx, c, log, holder, emit)
}

// Probe prefers a daemon with this config, which may have secrets that we lack.
func Probe(ctx context.Context, path string, tenants []string, emit func(probe.Report)) error {
	// A probe needs no state, so it can do without the socket too.
	if remote, _ := Dial(ctx, path); remote != nil {
		if status, err := remote.Status(ctx); err == nil && status.Running && host.SameFile(status.Config, path) {
			return remote.Probe(ctx, tenants, emit)
		}
	}
	c, _, err := loadConfig(path, ToLook)
	if err != nil {
		return err
	}
	return service.ProbeConfig(ctx, c, tenants, emit)
}
