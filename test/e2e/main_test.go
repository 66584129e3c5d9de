// Package e2e_test tests the built program from outside: a config, a command
// line and the simulator go in, and files, output and an exit code come out.
package e2e_test

import (
	"os"
	"testing"

	"auditshipper/test/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }
