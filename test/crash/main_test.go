//go:build linux

// Package crash_test kills the built program and fills its disks, and then
// compares every sink with the simulator.
package crash_test

import (
	"os"
	"testing"

	"auditshipper/test/harness"
	"auditshipper/test/mounts"
)

func TestMain(m *testing.M) {
	mounts.Enter()
	os.Exit(harness.Main(m))
}
