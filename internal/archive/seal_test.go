package archive

import (
	"crypto/ed25519"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks/sinktest"
)

func statement(tenant string, n int) Statement {
	return Statement{Tenant: tenant, TenantID: tenant, Day: date(n), API: "https://graph-us.avepointonlineservices.com", Compared: date(n + 8), Records: 1}
}

func (r *rig) sealAll(statements ...Statement) {
	r.Helper()
	_, refused, err := r.Seal(r.Context(), statements)
	require.NoError(r, err)
	require.Empty(r, refused)
}

func (r *rig) seal(days ...int) {
	r.Helper()
	var statements []Statement
	for _, n := range days {
		statements = append(statements, statement(sinktest.Tenant, n))
	}
	r.sealAll(statements...)
}

func days(first, last int, tenants ...string) Selection {
	return Selection{date(first), date(last + 1), tenants}
}

func sealedFrom(first, last int, tenants ...string) Demands {
	s := days(first, last, tenants...)
	return Demands{Sealed: &s}
}

func sealName(n int) string { return SealFileOf(sinktest.Tenant, date(n)).Name() }

// sealedSample has three sealed days of two tenants, with two frames in day 0, and none in day 1.
func sealedSample(t testing.TB, key ed25519.PrivateKey) *rig {
	r := newRig(t, key)
	r.add(slices.Concat(on(0, 0, 2), on(2, 0, 2)), slices.Concat(on(0, 2, 2), ofTenant("Other", 0, 0, 1)))
	r.seal(0, 1, 2)
	r.sealAll(statement("Other", 0), statement("Other", 1), statement("Other", 2))
	return r
}

func (r *rig) conditions(tenant int) (conditions []string) {
	for _, d := range r.verify(Demands{}).Tenants[tenant].Days {
		conditions = append(conditions, fmt.Sprint(d.Condition, d.Events))
	}
	return conditions
}

func TestSealedDaysAreReportedAndDemanded(t *testing.T) {
	eachSigning(t, func(t *testing.T, key ed25519.PrivateKey) {
		r := sealedSample(t, key)
		r.add(on(3, 0, 1))
		assert.Equal(t, []string{"sealed4", "sealed0", "sealed2", "unsealed1"}, r.conditions(0))
		assert.Empty(t, r.faults(sealedFrom(0, 2)))
		assert.Equal(t, []Fault{{"contoso", NotSealed, "2014-12-29"}, {"contoso", NotSealed, "2015-01-02 to 2015-01-03"}}, r.verify(sealedFrom(-1, 4, "CONTOSO")).Faults)
		assert.Equal(t, []string{"not sealed contoso", "not sealed other"}, r.faults(sealedFrom(0, 3)))
		assert.Equal(t, []string{"not sealed nobody"}, r.faults(sealedFrom(0, 0, "nobody")))
		assert.NotContains(t, r.get(sealName(0)), "other")

		before := r.snapshot()
		r.seal(0, 1, 2)
		assert.Equal(t, before, r.snapshot(), "a day is sealed once for each comparison")
		r.put(nameOf(2), flip(r.get(nameOf(2)), 20, 1))
		assert.Equal(t, []string{"sealed4", "sealed0", "faulty2", "unsealed1"}, r.conditions(0))
	})
}

func TestReportNamesTheFiltersOfStandingSealsOnly(t *testing.T) {
	r := newRig(t, nil)
	narrow := func(n int) Statement {
		s := statement(sinktest.Tenant, n)
		s.Products, s.Compared = []string{"Portal"}, date(n+1)
		return s
	}
	r.sealAll(narrow(0), narrow(1))
	r.seal(1)
	assert.Equal(t, []string{"products Portal", "none"}, r.verify(Demands{}).Tenants[0].Filters)
	r.seal(0)
	assert.Equal(t, []string{"none"}, r.verify(Demands{}).Tenants[0].Filters)
}

func TestArchiveWithNoTenantHasNoSealedRange(t *testing.T) {
	r := newRig(t, nil)
	require.NoError(t, r.Tend(t.Context(), time.Time{}))
	assert.False(t, r.verify(sealedFrom(0, 0)).OK)
}

func TestLateRecordUnsealsItsDayUntilItIsSealedAgain(t *testing.T) {
	r := sealedSample(t, ourKey)
	sealedFile := r.get(nameOf(0))
	r.add(on(0, 0, 5), on(1, 0, 1))
	assert.Equal(t, []string{"unsealed5", "unsealed1", "sealed2"}, r.conditions(0))

	grown := r.get(nameOf(0))
	r.put(nameOf(0), sealedFile)
	_, err := r.read(days(0, 0))
	assert.ErrorContains(t, err, "cut", "the old seal does not vouch for the old file")
	r.put(nameOf(0), grown)

	r.seal(0, 1)
	assert.Equal(t, []string{"sealed5", "sealed1", "sealed2"}, r.conditions(0))
}

func TestSealIsRefusedToFilesThatAreShortOrChanged(t *testing.T) {
	r := newRig(t, ourKey)
	r.add(on(0, 0, 2), on(1, 0, 2), on(2, 0, 2), on(3, 0, 2))
	r.put(nameOf(0), r.get(nameOf(3)))
	r.put(nameOf(1), r.get(nameOf(1))+"x")
	short, whole := statement(sinktest.Tenant, 2), statement(sinktest.Tenant, 3)
	short.Collected, whole.Collected = 3, 2

	sealed, refused, err := r.Seal(t.Context(), []Statement{statement(sinktest.Tenant, 0), statement(sinktest.Tenant, 1), short, whole})

	require.NoError(t, err)
	assert.Equal(t, 1, sealed)
	require.Len(t, refused, 3)
	assert.Contains(t, refused[0].Reason, "damaged")
	assert.Contains(t, refused[2].Reason, "holds 2 of the 3")
	assert.Equal(t, []string{"faulty2", "faulty2", "unsealed2", "sealed2"}, r.conditions(0))
}

func TestSealOfALoneTenantAddsAtMost1KB(t *testing.T) {
	r := newRig(t, ourKey)
	r.add(on(2, 0, 1000))
	size := func() (bytes int) {
		for _, content := range r.snapshot() {
			bytes += len(content)
		}
		return bytes
	}
	before := size()
	r.seal(2)
	assert.LessOrEqual(t, size()-before, 1000)
}

func TestRenamedTenantsDaysAreSealedUnderBothNames(t *testing.T) {
	r := newRig(t, ourKey)
	r.add(on(0, 0, 1), on(1, 0, 1), ofTenant("new", 1, 5, 1), ofTenant("new", 2, 0, 1))
	var statements []Statement
	for n, collected := range []int{1, 2, 1} {
		s := statement("new", n)
		s.TenantID, s.EarlierNames, s.Collected = sinktest.Tenant, []string{sinktest.Tenant}, collected
		statements = append(statements, s)
	}
	r.sealAll(statements...)
	assert.Empty(t, r.faults(sealedFrom(0, 2)))
	exported, err := Export(t.Context(), r.reader(), filepath.Join(t.TempDir(), "out"), "new", date(1), date(3), nil)
	require.NoError(t, err)
	assert.EqualValues(t, 3, exported.Events)

	r.add(ofTenant("new", 0, 9, 1))
	assert.Equal(t, []string{"not sealed contoso", "not sealed new"}, r.faults(sealedFrom(0, 2)))
}

// spoilMiddleOfManifest leaves only its first and last lines readable.
func (r *rig) spoilMiddleOfManifest() {
	lines := r.manifestLines()
	r.put(ManifestName, lines[0]+"spoiled\n"+lines[len(lines)-1])
}

func TestSealedDaysAreReadWithoutTheManifest(t *testing.T) {
	r := sealedSample(t, ourKey)
	r.spoilMiddleOfManifest()
	lines, err := r.read(days(0, 2))
	require.NoError(t, err)
	assert.Equal(t, linesOf(slices.Concat(on(0, 0, 4), ofTenant("Other", 0, 0, 1), on(2, 0, 2))), lines)
	_, err = Export(t.Context(), r.reader(), filepath.Join(t.TempDir(), "out"), "contoso", date(0), date(3), nil)
	assert.NoError(t, err)
	_, err = r.read(days(0, 3))
	assert.ErrorContains(t, err, ManifestName)
}

func TestReadingNamesWhatIsMissingOrChanged(t *testing.T) {
	forged := string(plainEncoder.EncodeAll([]byte(linesOf(on(0, 77, 1))[0]+"\n"), nil))
	for how, spoil := range map[string]func(*rig){
		"file removed":           func(r *rig) { r.remove(nameOf(0)) },
		"file and seal removed":  func(r *rig) { r.remove(nameOf(0)); r.remove(sealName(0)) },
		"tenant removed":         func(r *rig) { r.remove("contoso") },
		"tenant and month index": func(r *rig) { r.remove("contoso"); r.remove(MonthIndexFolder) },
		"replaced":               func(r *rig) { r.put(nameOf(0), forged) },
		"extended":               func(r *rig) { r.put(nameOf(0), r.get(nameOf(0))+forged) },
		"planted part":           func(r *rig) { r.put(strings.Replace(nameOf(0), ".jsonl", ".2.jsonl", 1), forged) },
		"sealed by another key": func(r *rig) {
			forger := newRig(r, otherKey)
			forger.add(on(0, 77, 1))
			forger.seal(0)
			forged, err := ParseSealFile(SealFileOf(sinktest.Tenant, date(0)), []byte(forger.get(sealName(0))))
			require.NoError(r, err)
			forged.Archive = r.Anchor().ID
			line, err := forged.Sign(otherKey)
			require.NoError(r, err)
			r.put(nameOf(0), forger.get(nameOf(0)))
			r.put(sealName(0), string(line))
		},
	} {
		for _, s := range []Selection{{}, days(0, 0), {From: date(0)}} {
			r := sealedSample(t, ourKey)
			spoil(r)
			lines, err := r.read(s)
			assert.ErrorIs(t, err, ErrDamaged, how)
			assert.ErrorContains(t, err, "contoso/2014/12/2014-12-30.", how)
			assert.NotContains(t, strings.Join(lines, ""), "user77", how)
			assert.Contains(t, lines, linesOf(ofTenant("Other", 0, 0, 1))[0], how)
		}
	}
}

func TestSoundFramesOfADamagedSealedDayAreRead(t *testing.T) {
	r := sealedSample(t, nil)
	r.put(nameOf(0), flip(r.get(nameOf(0)), 20, 1))
	lines, err := r.read(days(0, 0, "contoso"))
	assert.ErrorIs(t, err, ErrDamaged)
	assert.Equal(t, linesOf(on(0, 2, 2)), lines)
}
