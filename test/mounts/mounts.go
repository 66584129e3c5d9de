//go:build linux

// Package mounts lets a test mount small disks without being root.
package mounts

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/test/harness"
)

// ownNamespace is set for a process whose mounts no other can see.
const ownNamespace = "AUDITSHIPPER_TEST_OWN_MOUNTS"

// Enter is for TestMain. Where the system allows a private mount namespace, it runs
// the tests again in one, and exits. Otherwise, and in that second process, it returns.
func Enter() {
	if os.Getenv(ownNamespace) != "" {
		return
	}
	runtime.LockOSThread() // Pdeathsig follows the thread.
	again := exec.Command("/proc/self/exe", os.Args[1:]...)
	again.Env, again.Stdout, again.Stderr = append(os.Environ(), ownNamespace+"=1"), os.Stdout, os.Stderr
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

// Disk mounts a tmpfs of that size on a folder, until the test ends.
func Disk(t testing.TB, dir string, size int) {
	t.Helper()
	if os.Getenv(ownNamespace) == "" {
		harness.Lacking(t, "user namespaces")
	}
	if err := syscall.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%d,mode=700", size)); err != nil {
		harness.Lacking(t, "to mount a tmpfs in a user namespace: "+err.Error())
	}
	t.Cleanup(func() { assert.NoError(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
}
