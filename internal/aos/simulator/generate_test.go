package simulator_test

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

var (
	monday  = time.Date(2024, 10, 14, 0, 0, 0, 0, time.UTC)
	tuesday = monday.AddDate(0, 0, 1)
)

func TestGenerateFollowsItsSeed(t *testing.T) {
	records := simulator.Generate(1, 50, monday, tuesday)

	assert.Equal(t, records, simulator.Generate(1, 50, monday, tuesday))
	assert.NotEqual(t, records, simulator.Generate(2, 50, monday, tuesday))
}

func TestGenerateMakesVariedRecords(t *testing.T) {
	records := simulator.Generate(1, 2000, monday, tuesday)

	filled, products, distinct, size := map[string]bool{}, map[string]bool{}, map[string]bool{}, 0
	for _, record := range records {
		var members map[string]json.RawMessage
		require.NoError(t, json.Unmarshal(record.JSON, &members), "%s", record.JSON)
		require.Equal(t, `"`+record.At.Format(time.RFC3339)+`"`, string(members["actionTime"]))
		for name, value := range members {
			if string(value) != "null" && string(value) != "{}" {
				filled[name] = true
			}
		}
		products[record.Product], distinct[string(record.JSON)] = true, true
		size += len(record.JSON)
	}
	assert.Len(t, filled, 20, "documented members")
	assert.Len(t, products, 11)
	assert.InDelta(t, 20, len(records)-len(distinct), 15, "identical records")
	assert.InDelta(t, 520, size/len(records), 60, "bytes in a record")
	assert.True(t, slices.IsSortedFunc(records, func(a, b simulator.Record) int { return a.At.Compare(b.At) }))
	assert.WithinRange(t, records[0].At, monday, tuesday)
	assert.WithinRange(t, records[len(records)-1].At, monday, tuesday)
}

func TestWithTimeChangesOnlyTheTime(t *testing.T) {
	record := simulator.Record{At: monday.Add(250 * time.Millisecond), JSON: []byte(`{"actionTime":"", "a":1.0}`)}
	for spelling, want := range map[simulator.TimeSpelling]string{
		simulator.WithFraction: `{"a":1.0,"actionTime":"2024-10-14T00:00:00.2500000Z"}`,
		simulator.WithOffset:   `{"a":1.0,"actionTime":"2024-10-14T05:30:00+05:30"}`,
		simulator.WithoutZone:  `{"a":1.0,"actionTime":"2024-10-14T00:00:00"}`,
		simulator.MissingTime:  `{"a":1.0}`,
	} {
		assert.Equal(t, want, string(record.WithTime(spelling).JSON))
	}
}

func BenchmarkGenerate(b *testing.B) {
	for b.Loop() {
		simulator.Generate(1, 100_000, monday, tuesday)
	}
}
