package checkpoint

import (
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
)

func TestDrainedStateTakesAtMost48BytesARecord(t *testing.T) {
	const count = 30_000
	random := rand.New(rand.NewPCG(1, 1))
	shuffled := records(0, count)
	random.Shuffle(count, func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
	backwards := records(0, count)
	slices.Reverse(backwards)
	var onTime, late []audit.Record
	for n, record := range records(0, count) {
		if n%100 == 0 {
			late = append(late, record)
		} else {
			onTime = append(onTime, record)
		}
	}
	intake := to("a")
	intake.TenantID = "00000000-0000-0000-0000-000000000000"
	for name, c := range map[string]struct {
		all    []audit.Record
		answer int
	}{
		"large answers": {records(0, count), 5000},
		"small answers": {records(0, count), 20},
		"tiny answers":  {records(0, count), 5},
		"late records":  {append(onTime, late...), 100},
		"backwards":     {backwards, 20},
		"out of order":  {shuffled, 300},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.db.NoSync = true
			for i := 0; i < count; i += c.answer {
				r.add(intake, c.all[i:i+c.answer])
			}
			require.Len(t, r.drain("a"), count)
			require.NoError(t, r.view(func(tx *txn) error {
				stats := tx.tx.Cursor().Bucket().Stats()
				each := float64(stats.BranchAlloc+stats.LeafAlloc) / count
				t.Logf("%.1f bytes a record", each)
				assert.LessOrEqual(t, each, 48.0)
				assert.GreaterOrEqual(t, each, float64(entrySize))
				return nil
			}))
		})
	}
}

func TestFileShrinksOnceTheSpoolIsDrained(t *testing.T) {
	r, bulky := newRig(t), records(0, 600)
	noise := rand.NewChaCha8([32]byte{})
	for i := range bulky {
		bulky[i].JSON = make([]byte, 10_000)
		_, _ = noise.Read(bulky[i].JSON)
	}
	r.add(to("a"), bulky)
	r.reopen()
	require.Greater(t, len(r.content()), 6_000_000)
	require.Len(t, r.drain("a"), 600)
	require.NoError(t, os.WriteFile(r.file()+".new", []byte("left by a crash"), 0o600))

	r.reopen()
	assert.Less(t, len(r.content()), 200_000)
	assert.NoFileExists(t, r.file()+".new")
	r.add(to("a"), records(0, 601))
	assert.Equal(t, events(600, 1), r.drain("a"))
}
