package sinks

import "errors"

// Archive is what the rest of the program knows of a sink that can be read back.
// Its methods may run beside the sink, and without it.
type Archive interface {
	// SearchDir is the folder in which `search` finds all the sink's tenants, or empty if there is none.
	SearchDir() string
	// IsTemplate reports whether each tenant gets an archive of its own, which ForTenant returns.
	IsTemplate() bool
	ForTenant(name, id string) (Target, error)
	// TenantsWithRetention lists the names in tenant_retention.
	TenantsWithRetention() []string
	// MirrorPlace is a Claim on the bucket of its mirror, or empty.
	MirrorPlace() string
}

// ErrHeld marks a failure that lasts until someone fixes its cause or runs `accept`,
// so that a command need not wait for it to pass.
var ErrHeld = errors.New("the sink is held")
