//go:build linux

// Package crash_test kills the built program and fills its disks, and then
// compares every sink with the simulator.
package crash_test

import (
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"

	"auditshipper/test/harness"
)

// ownMounts is set for a process whose mounts no other can see.
const ownMounts = "AUDITSHIPPER_TEST_OWN_MOUNTS"

// TestMain starts itself again in a private mount namespace where the system
// allows one, so that tests can mount small disks without being root.
func TestMain(m *testing.M) {
	if os.Getenv(ownMounts) == "" {
		runtime.LockOSThread() // Pdeathsig follows the thread.
		again := exec.Command("/proc/self/exe", os.Args[1:]...)
		again.Env, again.Stdout, again.Stderr = append(os.Environ(), ownMounts+"=1"), os.Stdout, os.Stderr
		again.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
			Pdeathsig:   syscall.SIGKILL,
		}
		if again.Start() == nil {
			_ = again.Wait() // The exit code tells the rest.
			os.Exit(again.ProcessState.ExitCode())
		}
	}
	os.Exit(harness.Main(m))
}
