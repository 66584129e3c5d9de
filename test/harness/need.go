package harness

import (
	"os"
	"testing"
)

// ServersRequired reports whether tests must get and use real servers and
// tools, as they must in CI.
func ServersRequired() bool { return os.Getenv("AUDITSHIPPER_REQUIRE_SERVERS") != "" }

// Lacking ends a test that cannot run here: it skips, or fails where
// ServersRequired.
func Lacking(t testing.TB, what string) {
	t.Helper()
	if ServersRequired() {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}
