package writer_test

import (
	"crypto/ed25519"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/export"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/sinks/sinktest"
)

func conditionsOf(r *Rig, tenant int) (conditions []string) {
	for _, d := range r.Verify(verify.Policy{}).Tenants[tenant].Days {
		conditions = append(conditions, fmt.Sprint(d.Condition, d.Events))
	}
	return conditions
}

func TestSealedDaysAreReportedAndDemanded(t *testing.T) {
	EachSigning(t, func(t *testing.T, key ed25519.PrivateKey) {
		r := SealedSample(t, key)
		r.Add(On(3, 0, 1))
		assert.Equal(t, []string{"sealed4", "sealed0", "sealed2", "unsealed1"}, conditionsOf(r, 0))
		assert.Empty(t, r.Faults(SealedFrom(0, 2)))
		assert.Equal(t, []archive.Fault{{File: "contoso", Kind: archive.NotSealed, Detail: "2014-12-29"}, {File: "contoso", Kind: archive.NotSealed, Detail: "2015-01-02 to 2015-01-03"}}, r.Verify(SealedFrom(-1, 4, "CONTOSO")).Faults)
		assert.Equal(t, []string{"not sealed contoso", "not sealed other"}, r.Faults(SealedFrom(0, 3)))
		assert.Equal(t, []string{"not sealed nobody"}, r.Faults(SealedFrom(0, 0, "nobody")))
		assert.NotContains(t, r.Get(SealName(0)), "other")

		before := r.Snapshot()
		r.SealDays(0, 1, 2)
		assert.Equal(t, before, r.Snapshot(), "a day is sealed once for each comparison")
		r.Put(NameOf(2), Flip(r.Get(NameOf(2)), 20, 1))
		assert.Equal(t, []string{"sealed4", "sealed0", "faulty2", "unsealed1"}, conditionsOf(r, 0))
	})
}

func TestReportNamesTheFiltersOfCurrentSealsOnly(t *testing.T) {
	r := NewRig(t, nil)
	narrow := func(n int) archive.Statement {
		s := StatementOf(sinktest.Tenant, n)
		s.Products, s.Compared = []string{"Portal"}, Date(n+1)
		return s
	}
	r.SealAll(narrow(0), narrow(1))
	r.SealDays(1)
	assert.Equal(t, []string{"products Portal", "none"}, r.Verify(verify.Policy{}).Tenants[0].Filters)
	r.SealDays(0)
	assert.Equal(t, []string{"none"}, r.Verify(verify.Policy{}).Tenants[0].Filters)
}

func TestArchiveWithNoTenantHasNoSealedRange(t *testing.T) {
	r := NewRig(t, nil)
	require.NoError(t, r.Maintain(t.Context(), time.Time{}))
	assert.False(t, r.Verify(SealedFrom(0, 0)).OK)
}

func TestLateRecordUnsealsItsDayUntilItIsSealedAgain(t *testing.T) {
	r := SealedSample(t, OurKey)
	sealedFile := r.Get(NameOf(0))
	r.Add(On(0, 0, 5), On(1, 0, 1))
	assert.Equal(t, []string{"unsealed5", "unsealed1", "sealed2"}, conditionsOf(r, 0))

	grown := r.Get(NameOf(0))
	r.Put(NameOf(0), sealedFile)
	_, err := r.Read(Days(0, 0))
	assert.ErrorContains(t, err, "cut", "the old seal does not vouch for the old file")
	r.Put(NameOf(0), grown)

	r.SealDays(0, 1)
	assert.Equal(t, []string{"sealed5", "sealed1", "sealed2"}, conditionsOf(r, 0))
}

func TestSealIsRefusedToFilesThatAreShortOrChanged(t *testing.T) {
	r := NewRig(t, OurKey)
	r.Add(On(0, 0, 2), On(1, 0, 2), On(2, 0, 2), On(3, 0, 2))
	r.Put(NameOf(0), r.Get(NameOf(3)))
	r.Put(NameOf(1), r.Get(NameOf(1))+"x")
	short, whole := StatementOf(sinktest.Tenant, 2), StatementOf(sinktest.Tenant, 3)
	short.Collected, whole.Collected = 3, 2

	sealed, refused, err := r.Seal(t.Context(), []archive.Statement{StatementOf(sinktest.Tenant, 0), StatementOf(sinktest.Tenant, 1), short, whole})

	require.NoError(t, err)
	assert.Equal(t, 1, sealed)
	require.Len(t, refused, 3)
	assert.Contains(t, refused[0].Reason, "damaged")
	assert.Contains(t, refused[2].Reason, "holds 2 of the 3")
	assert.Equal(t, []string{"faulty2", "faulty2", "unsealed2", "sealed2"}, conditionsOf(r, 0))
}

func TestSealOfALoneTenantAddsAtMost1KB(t *testing.T) {
	r := NewRig(t, OurKey)
	r.Add(On(2, 0, 1000))
	size := func() (bytes int) {
		for _, content := range r.Snapshot() {
			bytes += len(content)
		}
		return bytes
	}
	before := size()
	r.SealDays(2)
	assert.LessOrEqual(t, size()-before, 1000)
}

func TestRenamedTenantsDaysAreSealedUnderBothNames(t *testing.T) {
	r := NewRig(t, OurKey)
	r.Add(On(0, 0, 1), On(1, 0, 1), OfTenant("new", 1, 5, 1), OfTenant("new", 2, 0, 1))
	var statements []archive.Statement
	for n, collected := range []int{1, 2, 1} {
		s := StatementOf("new", n)
		s.TenantID, s.EarlierNames, s.Collected = sinktest.Tenant, []string{sinktest.Tenant}, collected
		statements = append(statements, s)
	}
	r.SealAll(statements...)
	assert.Empty(t, r.Faults(SealedFrom(0, 2)))
	exported, err := export.Write(t.Context(), r.Reader(), filepath.Join(t.TempDir(), "out"), "new", Date(1), Date(3), nil)
	require.NoError(t, err)
	assert.EqualValues(t, 3, exported.Events)

	r.Add(OfTenant("new", 0, 9, 1))
	assert.Equal(t, []string{"not sealed contoso", "not sealed new"}, r.Faults(SealedFrom(0, 2)))
}

func TestTwoWritersWriteOneSeal(t *testing.T) {
	r := NewRig(t, OurKey)
	r.Add(On(0, 0, 1))
	second := NewRigIn(t, r.Disk, r.Dir, OurKey)
	// The writer asks this between its first look at the day and its lock.
	r.Tenants = interruptingTenants{func() { second.SealDays(0) }}

	sealed, refused, err := r.Seal(t.Context(), []archive.Statement{StatementOf(sinktest.Tenant, 0)})

	require.NoError(t, err)
	assert.Zero(t, sealed)
	assert.Empty(t, refused)
	assert.Equal(t, 1, strings.Count(r.Get(SealName(0)), "\n"))
}

type interruptingTenants struct{ interrupt func() }

func (interruptingTenants) Folders(folder string) ([]string, error) { return []string{folder}, nil }
func (interruptingTenants) MayExpire(string) (bool, error)          { return true, nil }

func (i interruptingTenants) CountUnknown(_ archive.Statement, read writer.DayReader) (int, error) {
	i.interrupt()
	return 0, read(func(audit.Event, bool) {})
}

func TestImpossibleSealIsNeverWritten(t *testing.T) {
	r := NewRig(t, OurKey)
	r.Add(On(0, 0, 1), On(1, 0, 1))
	tooMany, tooEarly := StatementOf(sinktest.Tenant, 0), StatementOf(sinktest.Tenant, 1)
	tooMany.Records, tooEarly.Compared = 2, Date(1).Add(time.Hour)
	before := r.Snapshot()

	_, refused, err := r.Seal(t.Context(), []archive.Statement{tooMany, tooEarly})

	require.NoError(t, err)
	assert.Len(t, refused, 2)
	assert.Equal(t, before, r.Snapshot())
}
