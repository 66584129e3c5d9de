package harness

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// MaxWait is how long a wait may last. Only a failing test spends it. Beside busy
// tests, each of a program's thousands of requests may wait its turn for the simulator.
const MaxWait = 3 * time.Minute

// Command prepares a command in an empty folder and a bare environment, so
// that nothing of the developer's, such as a proxy, reaches the program.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	command := exec.Command(Program(t), args...) // The program under test.
	command.Dir = t.TempDir()
	command.Env = []string{
		"HOME=" + command.Dir,
		"TMPDIR=" + command.Dir,
		"TZ=Asia/Kathmandu", // shows any use of local time
		"GORACE=halt_on_error=1 atexit_sleep_ms=0",
		"GOGC=200", // Most runs are so short that collecting garbage would take a fifth of their time.
		"GOCOVERDIR=" + coverageDir,
	}
	return command
}

// Run runs a command that needs no config to its end.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Launch(t, Command(t, args...)).Wait()
}

// Process is a command that was started. It is killed when the test ends.
type Process struct {
	t              testing.TB
	command        *exec.Cmd
	stdout, stderr Buffer
	secrets        func() []string
	exited         chan struct{}
}

// Launch starts a command, and captures those of its outputs that are not set.
func Launch(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, command: command, exited: make(chan struct{})}
	if command.Stdout == nil {
		command.Stdout = &p.stdout
	}
	if command.Stderr == nil {
		command.Stderr = &p.stderr
	}
	require.NoError(t, command.Start())
	go func() {
		defer close(p.exited)
		_ = command.Wait() // The exit code tells the rest.
	}()
	t.Cleanup(func() {
		_ = command.Process.Kill()
		<-p.exited
	})
	return p
}

// Stdout is what the process has printed there so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr is what the process has printed there so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends a signal to the process, which must still be running.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.command.Process.Signal(signal), "%s", p)
}

// Stop sends a signal and waits for the process to end.
func (p *Process) Stop(signal os.Signal) Result {
	p.t.Helper()
	p.Signal(signal)
	return p.Wait()
}

// Kill is kill -9, unless the process has ended already.
func (p *Process) Kill() Result {
	p.t.Helper()
	_ = p.command.Process.Kill()
	return p.Wait()
}

// Await waits until a condition holds, and fails if the process ends first.
func (p *Process) Await(what string, condition func() bool) {
	p.t.Helper()
	if !eventually(func() bool { return p.Exited() || condition() }) || p.Exited() && !condition() {
		p.t.Fatalf("waited in vain until %s (exited: %t)\n%s", what, p.Exited(), p)
	}
}

// Wait waits for the process to end. A panic, a data race or a secret in its
// output fails the test.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(MaxWait):
		p.t.Fatalf("still running after %s\n%s", MaxWait, p)
	}
	result := Result{process: p, Code: p.command.ProcessState.ExitCode(), Stdout: p.Stdout(), Stderr: p.Stderr()}

	forbidden := []string{"panic: ", "fatal error: ", "DATA RACE"}
	if p.secrets != nil {
		forbidden = append(forbidden, p.secrets()...)
	}
	output := result.Output()
	for _, text := range forbidden {
		if at := strings.Index(output, text); at >= 0 {
			p.t.Fatalf("%v printed %q:\n%.4000s", p.command.Args[1:], text, output[max(0, at-300):])
		}
	}
	return result
}

// String describes the process for a failure message.
func (p *Process) String() string {
	tail := func(text string) string { return text[max(0, len(text)-3000):] }
	return fmt.Sprintf("command: %v\nstdout: %s\nstderr: %s", p.command.Args[1:], tail(p.Stdout()), tail(p.Stderr()))
}

// Await waits until a condition holds.
func Await(t testing.TB, what string, condition func() bool) {
	t.Helper()
	if !eventually(condition) {
		t.Fatalf("waited in vain until %s", what)
	}
}

// eventually asks on the caller's goroutine, so the condition may fail the test.
func eventually(condition func() bool) bool {
	ticker := time.NewTicker(5 * time.Millisecond)
	defer ticker.Stop()
	for deadline := time.Now().Add(MaxWait); !condition(); <-ticker.C {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// Buffer collects output that is read while it is still being written.
type Buffer struct {
	mu      sync.Mutex
	content bytes.Buffer
}

func (b *Buffer) Write(data []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.content.Write(data)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.content.String()
}
