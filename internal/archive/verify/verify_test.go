package verify_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/verify"
)

func TestVerifyStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	_, err := verify.Run(ctx, Sample(t, nil).Reader().Folder, verify.Policy{}, func(float64, int) { cancel() })
	assert.ErrorIs(t, err, context.Canceled)
}

func BenchmarkVerify(b *testing.B) {
	for _, days := range []int{365, 3650} {
		b.Run(fmt.Sprintf("%d days", days), func(b *testing.B) {
			r := NewRig(b, OurKey)
			for n := range days {
				r.Add(On(n, 0, 100))
			}
			for b.Loop() {
				report := r.Verify(Trusting(OurKey))
				require.True(b, report.OK)
				require.Equal(b, days, report.Files)
			}
			b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*days), "µs/day")
		})
	}
}
