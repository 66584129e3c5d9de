package poller

import (
	"os"
	"runtime/debug"
	"testing"
)

func TestMain(m *testing.M) {
	debug.SetGCPercent(400) // The heap is tiny, and histories are many.
	os.Exit(m.Run())
}
