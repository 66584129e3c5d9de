package e2e_test

import (
	"bytes"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestVendorsPublishedRecordsAreShipped(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Populate(1, 20)
	rig.API.Add(simulator.Published(rig.Ago(longAgo))...)

	rig.Once()

	rig.RequireAllShipped()
}

func TestDemoHoldsTheVendorsPublishedRecords(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "new")

	harness.Run(t, "demo", "--dir", dir).RequireExit(0)

	_, events := demoOutput(t, dir)
	for _, sample := range []string{`"192.0.2.1","actionName":"SignIn"`, `"192.0.2.1","actionName":"Session Timeout"`} {
		assert.Len(t, where(events, func(e harness.Event) bool { return bytes.Contains(e.Record, []byte(sample)) }), 1, sample)
	}
}
