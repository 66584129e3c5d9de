package verify_test

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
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

func TestExampleInTheSpecification(t *testing.T) {
	r := NewRig(t, nil)
	page := NewRigIn(t, nil, "../../../docs/reference", nil).Get("archive-format.md")
	r.Put(archive.ManifestName, strings.Join(regexp.MustCompile(`(?m)^\{"seq":.*\n`).FindAllString(page, -1), ""))
	r.Put("contoso/2024/10/2024-10-14.seal.jsonl", regexp.MustCompile(`(?m)^\{"seal":.*\n`).FindString(page))
	assert.EqualValues(t, 4, r.Verify(verify.Policy{}).Entries)
	assert.Equal(t, []string{"removed contoso/2024/10/2024-10-14.jsonl.zst", "removed tenants.d/2024-10.txt"}, r.Faults(verify.Policy{}), "the page has only the manifest and the seal")
}
