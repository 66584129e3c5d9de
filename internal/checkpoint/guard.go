package checkpoint

import (
	"errors"
	"fmt"
	"path"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"go.uber.org/zap"
)

// ErrBug marks a panic that is not the file's fault. Its transaction is rolled back.
var ErrBug = errors.New("a bug in auditshipper")

// bug is such a panic.
type bug struct {
	cause string
	// stack has the innermost call first.
	stack []string
}

func (b *bug) Error() string { return b.cause + ", in " + strings.Join(b.stack, " < ") }

// guard runs work on the file, and explains any damage or bug that shows.
func (s *Store) guard(work func() error) error {
	err := catch(work)
	if detail, ok := errors.AsType[damage](err); ok {
		return explained{fmt.Errorf("the state %s is %w (%s). Restore it from a backup, or move it away to collect again from `start`, which repeats records in sinks that cannot drop duplicates",
			s.path, ErrDamaged, string(detail))}
	}
	if found, ok := errors.AsType[*bug](err); ok {
		// Logged here too, since some callers take a failure for a passing one.
		s.log.Error("this is a bug in auditshipper; please report it", zap.String("panic", found.cause), zap.Strings("stack", found.stack))
		return explained{fmt.Errorf("this is %w, and the state %s is intact, so keep it. Please report this: %s", ErrBug, s.path, found.Error())}
	}
	return err
}

// catch turns a panic into damage or a *bug.
func catch(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		cause := recover()
		if cause == nil {
			return
		}
		frames := panickedFrames()
		// A fault has an address unless it is a nil pointer's, and only the mapping can cause one.
		_, faulted := cause.(interface{ Addr() uintptr })
		if faulted || isFromBbolt(frames) {
			err = damage(fmt.Sprint(cause))
			return
		}
		found := &bug{cause: fmt.Sprint(cause)}
		for _, frame := range frames {
			found.stack = append(found.stack, fmt.Sprintf("%s (%s:%d)", path.Base(frame.Function), path.Base(frame.File), frame.Line))
		}
		err = found
	}()
	return work()
}

// panickedFrames is for a deferred function. It lists the calls that led to the panic, innermost first.
func panickedFrames() (frames []runtime.Frame) {
	callers := make([]uintptr, 64)
	all := runtime.CallersFrames(callers[:runtime.Callers(0, callers)])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = all.Next()
		frames = append(frames, frame)
	}
	frames = frames[1+slices.IndexFunc(frames, func(frame runtime.Frame) bool { return frame.Function == "runtime.gopanic" }):]
	return slices.DeleteFunc(frames, func(frame runtime.Frame) bool { return strings.HasPrefix(frame.Function, "runtime.") })
}

// isFromBbolt reports whether bbolt is nearer to the panic than our own code. A library that
// either of them called does not count. Our decoders check their input, and return damage.
func isFromBbolt(frames []runtime.Frame) bool {
	for _, frame := range frames {
		switch {
		case strings.HasPrefix(frame.Function, "go.etcd.io/bbolt"):
			return true
		case strings.HasPrefix(frame.Function, "auditshipper/"), strings.HasPrefix(frame.Function, "main."):
			return false
		}
	}
	return false
}
