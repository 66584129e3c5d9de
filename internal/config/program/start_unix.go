//go:build unix

package program

import (
	"os/exec"
	"syscall"
)

// start gives the program a session of its own. So it has no terminal to ask
// for a password on, and one signal reaches all its children.
func start(command *exec.Cmd, as User) (kill, release func(), err error) {
	command.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	as.apply(command)
	if err := command.Start(); err != nil {
		return nil, nil, err
	}
	group := -command.Process.Pid
	return func() { _ = syscall.Kill(group, syscall.SIGKILL) }, func() {}, nil
}
