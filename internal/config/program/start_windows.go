package program

import (
	"os/exec"

	"golang.org/x/sys/windows"
)

// start puts the program in a job, which its children then join.
func start(command *exec.Cmd, _ User) (kill, release func(), err error) {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return nil, nil, err
	}
	release = func() { _ = windows.CloseHandle(job) }
	if err := command.Start(); err != nil {
		release()
		return nil, nil, err
	}
	// If this fails, as when it has ended already, only the program itself can be killed.
	_ = command.Process.WithHandle(func(process uintptr) { _ = windows.AssignProcessToJobObject(job, windows.Handle(process)) })
	kill = func() {
		_ = windows.TerminateJobObject(job, 1)
		_ = command.Process.Kill()
	}
	return kill, release, nil
}
