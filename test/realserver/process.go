package realserver

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"syscall"
	"time"

	"auditshipper/test/ports"
)

const (
	// startTimeout allows for a busy machine. Only a failing start spends it.
	startTimeout = 4 * time.Minute
	// nobody is the id of that user and of its group.
	nobody = 65534
)

// Process is a server with a folder and a loopback port of its own, which it
// keeps from one start to the next. One goroutine at a time calls its methods.
type Process struct {
	Dir  string
	Port int

	args, env []string
	// ready returns nil once the server answers.
	ready    func() error
	releases []func()

	group  int
	exited chan struct{}
}

func newProcess(name string) (p *Process, err error) {
	p = &Process{}
	p.Port, err = p.reservePort()
	if err != nil {
		return nil, err
	}
	p.Dir, err = os.MkdirTemp("", "auditshipper-"+name+"-")
	return p, err
}

// reservePort returns one that is the process's own until Close.
func (p *Process) reservePort() (int, error) {
	port, release, err := ports.Reserve()
	if err == nil {
		p.releases = append(p.releases, release)
	}
	return port, err
}

// Start returns once the server is ready. It does nothing to one that runs.
func (p *Process) Start() error {
	if p.running() {
		return nil
	}
	if err := p.launch(); err != nil {
		return err
	}
	ticks, deadline := time.Tick(200*time.Millisecond), time.After(startTimeout)
	for err := p.ready(); err != nil; err = p.ready() {
		select {
		case <-ticks:
		case <-p.exited:
			return fmt.Errorf("%s ended as it started:\n%s", p.args[0], p.lastOutput())
		case <-deadline:
			p.Kill()
			return fmt.Errorf("%s is not ready after %s: %w\n%s", p.args[0], startTimeout, err, p.lastOutput())
		}
	}
	return nil
}

func (p *Process) launch() error {
	command := exec.Command(p.args[0], p.args[1:]...)
	command.Dir = p.Dir
	command.Env = append([]string{"PATH=" + os.Getenv("PATH"), "HOME=" + p.Dir}, p.env...)
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	dieWithParent(command.SysProcAttr)
	if os.Getuid() == 0 { // Some servers refuse to run as root.
		command.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		if err := run(p.Dir, nil, "chown", "-R", fmt.Sprintf("%d:%[1]d", nobody), p.Dir); err != nil {
			return err
		}
	}
	output, err := os.Create(p.outputPath())
	if err != nil {
		return err
	}
	// Hiding the file makes Wait read a pipe, and so wait for the server's children too.
	command.Stdout = struct{ io.Writer }{output}
	command.Stderr = command.Stdout

	started, exited := make(chan error), make(chan struct{})
	go func() {
		defer close(exited)
		defer output.Close()
		runtime.LockOSThread() // The parent that it dies with is this thread.
		defer runtime.UnlockOSThread()
		started <- command.Start()
		_ = command.Wait() // A server that was stopped or killed reports just that.
	}()
	if err := <-started; err != nil {
		return err
	}
	p.group, p.exited = command.Process.Pid, exited
	return nil
}

// Stop lets the server shut down, and waits until it has.
func (p *Process) Stop() { p.end(syscall.SIGTERM) }

// Kill is kill -9.
func (p *Process) Kill() { p.end(syscall.SIGKILL) }

// Freeze makes the server hang, with its connections open, until thaw is called.
func (p *Process) Freeze() (thaw func()) {
	p.signal(syscall.SIGSTOP)
	return func() { p.signal(syscall.SIGCONT) }
}

// Close kills the server and deletes its data.
func (p *Process) Close() error {
	p.Kill()
	for _, release := range p.releases {
		release()
	}
	return os.RemoveAll(p.Dir)
}

// orClose passes on the result of setting a server up, and leaves nothing of one that failed.
func (p *Process) orClose(err error) error {
	if err != nil {
		return errors.Join(err, p.Close())
	}
	return nil
}

func (p *Process) end(signal syscall.Signal) {
	if p.running() {
		p.signal(signal)
		p.signal(syscall.SIGCONT) // It may be frozen.
		<-p.exited
	}
}

func (p *Process) signal(signal syscall.Signal) {
	if p.running() {
		_ = syscall.Kill(-p.group, signal) // It fails only if the server has just ended.
	}
}

func (p *Process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.exited != nil
	}
}

func (p *Process) outputPath() string { return filepath.Join(p.Dir, "output.log") }

func (p *Process) lastOutput() []byte {
	output, _ := os.ReadFile(p.outputPath()) // It only adds to another error.
	return output[max(0, len(output)-4000):]
}
