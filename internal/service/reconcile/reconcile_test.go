package reconcile

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
)

var march1 = time.Date(2024, time.March, 1, 0, 0, 0, 0, time.UTC)

// records makes one for each word. The word "3a" is a record named a, at 03:00 on march1.
func records(t *testing.T, words string) (all []audit.Record) {
	for word := range strings.FieldsSeq(words) {
		text := fmt.Appendf(nil, `{"actionTime":"2024-03-01T0%c:00:00Z","actionName":%q}`, word[0], word[1:])
		record, err := audit.NewScanner("contoso", text).Record()
		require.NoError(t, err)
		all = append(all, record)
	}
	return all
}

// comparisonOf compares march1.
func comparisonOf(t *testing.T, collected, inAPI string) Comparison {
	store, err := checkpoint.Open(t.TempDir(), zap.NewNop())
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, store.Close()) })
	c := Comparison{Store: store, Tally: store.NewTally(), Identity: audit.Identity{TenantID: "contoso"}, Names: []string{"contoso"}, Range: coverage.DayOf(march1)}
	require.NoError(t, store.Add(checkpoint.Intake{TenantID: "contoso", TenantName: "contoso", Sinks: []string{"out"}}, records(t, collected)).Wait())
	require.NoError(t, store.Count(c.Tally, records(t, inAPI)).Wait())
	return c
}

func differingDays(t *testing.T, c Comparison) []Day {
	days, _, err := c.Run(t.Context())
	require.NoError(t, err)
	return days
}

func TestTheSameRecordsDoNotDiffer(t *testing.T) {
	days, total, err := comparisonOf(t, "1a 2b 2b", "2b 1a 2b").Run(t.Context())

	require.NoError(t, err)
	assert.Empty(t, days)
	assert.Equal(t, 3, total)
}

func TestOnlyARecordThatWasNeverCollectedIsAGap(t *testing.T) {
	for name, c := range map[string]struct {
		collected, inAPI     string
		neverCollected, gone int
	}{
		"a new record":                  {"1a", "1a 2b", 1, 0},
		"a second copy":                 {"1a", "1a 1a", 1, 0},
		"one more and one fewer":        {"1a 2b", "1a 3c", 1, 1},
		"a record that the API dropped": {"1a 2b", "2b", 0, 1},
	} {
		days := differingDays(t, comparisonOf(t, c.collected, c.inAPI))

		require.Len(t, days, 1, name)
		assert.Equal(t, []int{c.neverCollected, c.gone}, []int{days[0].NeverCollected, days[0].NoLongerInAPI}, name)
		assert.Equal(t, c.neverCollected > 0, days[0].Gap(), name)
	}
}

func TestARecordInANewFormIsNoGap(t *testing.T) {
	c := comparisonOf(t, "1a 2running", "1a 2failed")
	c.State.Raise("2024-03-01", 2)

	days := differingDays(t, c)

	require.Len(t, days, 1)
	assert.Equal(t, 1, days[0].Changed)
	assert.False(t, days[0].Gap())
}

func TestAnArchiveMustHoldOnlyTheDaysWithinItsRetention(t *testing.T) {
	c := comparisonOf(t, "1a 2b 3c", "2b 3c")
	empty := &Archive{Sink: "vault", Dir: filepath.Join(t.TempDir(), "absent"), Range: c.Range}
	c.Archives = []*Archive{empty}

	day := differingDays(t, c)[0]
	assert.Equal(t, []Holding{{Sink: "vault", Lacks: 2, Lost: 1}}, day.Archives)
	assert.True(t, day.Gap())

	empty.KeptFrom = march1.AddDate(0, 0, 1)
	assert.False(t, differingDays(t, c)[0].Gap())
}
