package checkpoint

import (
	"errors"
	"fmt"
	"runtime/debug"
)

// guard turns the ways in which damage shows, bbolt's panics and memory faults
// among them, into one error.
func (s *Store) guard(work func() error) error {
	err := catch(work)
	if detail, ok := errors.AsType[damage](err); ok {
		return explained{fmt.Errorf("the state %s is %w (%s). Restore it from a backup, or move it away to collect again from `start`, which repeats records in sinks that cannot drop duplicates",
			s.path, ErrDamaged, string(detail))}
	}
	return err
}

// catch turns a panic into an error.
func catch(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damage(fmt.Sprint(cause))
		}
	}()
	return work()
}
