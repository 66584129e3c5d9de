package sinks

import (
	"errors"
	"time"
)

// Archive is what the rest of the program knows of a sink that can be read back.
// Its methods may run beside the sink, and without it.
type Archive interface {
	// Dir is the folder to read it from.
	Dir() string
	// KeptFrom returns the first day within the retention, or zero for all.
	KeptFrom(now time.Time) time.Time
	// MirrorPlace is a Claim on the bucket of its mirror, or empty.
	MirrorPlace() string
}

// ErrHeld marks a failure that lasts until someone fixes its cause or runs `accept`,
// so that a command need not wait for it to pass.
var ErrHeld = errors.New("the sink is held")
