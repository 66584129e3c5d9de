package reconcile

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/coverage"
)

func dayOfMarch(number, neverCollected int, archives ...Holding) Day {
	return Day{Range: coverage.DayOf(march1.AddDate(0, 0, number-1)), NeverCollected: neverCollected, Archives: archives}
}

func TestDaysInARowShareABackfill(t *testing.T) {
	var advice Advice
	advice.Add("contoso", []Day{dayOfMarch(1, 1), dayOfMarch(2, 1), dayOfMarch(3, 1, Holding{Sink: "vault", Lacks: 1}), dayOfMarch(4, 1)})

	assert.Equal(t, []string{
		"auditshipper backfill --tenant contoso --from 2024-03-01T00:00:00Z --to 2024-03-03T00:00:00Z",
		"auditshipper backfill --tenant contoso --from 2024-03-04T00:00:00Z --to 2024-03-05T00:00:00Z",
		"auditshipper backfill --tenant contoso --from 2024-03-03T00:00:00Z --to 2024-03-04T00:00:00Z --resend vault",
	}, advice.Commands())
}

func TestADamagedArchiveIsRepairedOnceAndFirst(t *testing.T) {
	damaged := Holding{Sink: "vault", Lacks: 5, Damaged: []string{"a file"}}
	var advice Advice
	advice.Add("contoso", []Day{dayOfMarch(1, 1), dayOfMarch(2, 0, damaged)})
	advice.Add("fabrikam", []Day{dayOfMarch(2, 0, damaged)})

	assert.Equal(t, []string{
		"auditshipper repair --sink vault",
		"auditshipper backfill --tenant contoso --from 2024-03-01T00:00:00Z --to 2024-03-02T00:00:00Z",
	}, advice.Commands())
}

func TestNoCommandIsAdvisedForWhatTheAPINoLongerHas(t *testing.T) {
	var advice Advice
	advice.Add("contoso", []Day{dayOfMarch(1, 0, Holding{Sink: "vault", Lost: 3})})

	assert.Empty(t, advice.Commands())
}
