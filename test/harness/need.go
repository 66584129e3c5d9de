package harness

import (
	"flag"
	"os"
	"testing"
)

// ServersRequired reports whether tests must get and use real servers and
// tools, as they must in CI.
func ServersRequired() bool { return os.Getenv("AUDITSHIPPER_REQUIRE_SERVERS") != "" }

// Slow keeps a plain go test quick. It skips the test, unless ServersRequired or -run has chosen it.
func Slow(t testing.TB) {
	t.Helper()
	if !ServersRequired() && flag.Lookup("test.run").Value.String() == "" {
		t.Skip("this test is slow; name it with -run, or set AUDITSHIPPER_REQUIRE_SERVERS=1")
	}
}

// Repeats chooses how often a seeded test repeats: a few times, or many where ServersRequired.
func Repeats[T int | uint64](few, many T) T {
	if ServersRequired() {
		return many
	}
	return few
}

// Lacking ends a test that cannot run here: it skips, or fails where
// ServersRequired.
func Lacking(t testing.TB, what string) {
	t.Helper()
	if ServersRequired() {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}
