package setting

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"auditshipper/internal/config/program"
)

const (
	commandTimeout = 30 * time.Second
	// rerunPause spares a secret store while a destination refuses every try.
	rerunPause = 10 * time.Second
	// maxReruns bounds the processes when many tenants are refused at once.
	maxReruns = 4
)

// commands are those of one load of a file. Its renewals share them.
type commands struct {
	stateDir       string
	timeout, pause time.Duration
	slots          chan struct{}
	gaveUp         bool

	mu     sync.Mutex
	byArgs map[string]*command
}

func newCommands() *commands {
	return &commands{timeout: commandTimeout, pause: rerunPause, slots: make(chan struct{}, maxReruns), byArgs: map[string]*command{}}
}

// command is one list of arguments, however many keys have it.
type command struct {
	all  *commands
	call program.Call
	last atomic.Pointer[result]
	// turn is held during a rerun, and guards notBefore.
	turn      chan struct{}
	notBefore time.Time
}

// result is the outcome of a run.
type result struct {
	output []byte
	err    error
}

var (
	errNotRun   = errors.New("was not run, because an earlier command did not finish")
	errStopping = errors.New("was killed, because auditshipper is stopping")
)

// runFirst runs a command while the file is loaded. After one that hangs it runs
// no more, or a silent store would cost the time limit for each secret.
func (c *commands) runFirst(command *command) *result {
	if c.gaveUp {
		return &result{err: errNotRun}
	}
	// The program is in a session of its own, so Ctrl-C would not reach it.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	first := command.run(ctx)
	if first == nil {
		first = &result{err: errStopping}
	}
	c.gaveUp = errors.Is(first.err, program.ErrTimeout) || errors.Is(first.err, errStopping)
	return first
}

// find returns the one command of the file that has these arguments.
func (c *commands) find(file *File, args []string) (*command, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	id := fmt.Sprintf("%q", args)
	if c.byArgs[id] == nil {
		user, err := program.UserFor(file.name, c.stateDir)
		if err != nil {
			return nil, err
		}
		call := program.Call{Args: args, Dir: file.dir, User: user, Timeout: c.timeout}
		c.byArgs[id] = &command{all: c, call: call, turn: make(chan struct{}, 1)}
	}
	return c.byArgs[id], nil
}

// run returns nil if ctx has ended, since that says nothing about the command.
func (c *command) run(ctx context.Context) *result {
	output, err := c.call.Output(ctx)
	if ctx.Err() != nil {
		return nil
	}
	if err == nil && len(bytes.TrimSpace(output)) == 0 {
		output, err = nil, errors.New("printed nothing")
	}
	latest := &result{output, err}
	c.last.Store(latest)
	return latest
}

// rerun does nothing within the pause after the last rerun, whose result then stands.
func (c *command) rerun(ctx context.Context) {
	if !acquire(ctx, c.turn) {
		return
	}
	defer func() { <-c.turn }()
	if time.Now().Before(c.notBefore) || !acquire(ctx, c.all.slots) {
		return
	}
	defer func() { <-c.all.slots }()
	if c.run(ctx) != nil {
		c.notBefore = time.Now().Add(c.all.pause)
	}
}

func acquire(ctx context.Context, slots chan struct{}) bool {
	if ctx.Err() != nil {
		return false
	}
	select {
	case slots <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}
