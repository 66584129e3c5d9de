// Package program runs a program that prints a secret. No error of it holds
// what the program printed, or its arguments.
package program

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os/exec"
	"time"
)

// maxOutput has room for a certificate with its chain, many times over.
const maxOutput = 1 << 20

// These errors, like the others of Output, read on from the program's name.
var (
	ErrNotFound = errors.New("was not found")
	ErrTimeout  = errors.New("did not finish")
)

// Call is a program with its arguments. No shell reads them.
type Call struct {
	Args    []string
	Dir     string
	User    User
	Timeout time.Duration
}

// Output runs the program with no input, and returns its standard output. It drops
// standard error, which may hold a secret too. If ctx ends or the time is up, it
// kills the program and its children.
func (c Call) Output(ctx context.Context) ([]byte, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, c.Timeout, fmt.Errorf("%w within %s", ErrTimeout, c.Timeout))
	defer cancel()
	command := exec.Command(c.Args[0], c.Args[1:]...)
	command.Dir = c.Dir
	pipe, err := command.StdoutPipe()
	if err != nil {
		return nil, startFailure(err)
	}
	kill, release, err := start(command, c.User)
	if err != nil {
		return nil, startFailure(err)
	}
	defer release()
	stop := func() {
		kill()
		_ = pipe.Close() // A child that has left the group may still hold the other end.
	}
	defer context.AfterFunc(ctx, stop)()

	output, readErr := io.ReadAll(io.LimitReader(pipe, maxOutput+1))
	if len(output) > maxOutput {
		stop()
	}
	err = command.Wait()
	switch {
	case len(output) > maxOutput:
		return nil, fmt.Errorf("printed more than %d MiB", maxOutput>>20)
	case ctx.Err() != nil:
		// Whatever its exit status, the output may have been cut short.
		return nil, context.Cause(ctx)
	case err != nil || readErr != nil:
		return nil, fmt.Errorf("failed (%w)", errors.Join(err, readErr))
	}
	return output, nil
}

// startFailure leaves out the name, since a whole command line may stand in its place.
func startFailure(err error) error {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return ErrNotFound
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	return fmt.Errorf("could not be started (%w)", err)
}
