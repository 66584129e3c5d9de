package export_test

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/export"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
)

func TestEveryByteOfAnExportFlipped(t *testing.T) {
	EachSigning(t, func(t *testing.T, key ed25519.PrivateKey) {
		out := exportOf(t, SealedSample(t, key), 2, 2)
		for _, name := range []string{SealName(2), NameOf(2)} {
			content := out.Get(name)
			for at := range len(content) {
				for _, bits := range []byte{0x01, 0x20} {
					out.Put(name, Flip(content, at, bits))
					require.Contains(t, out.Faults(verify.Policy{}), "changed "+name, "byte %d", at)
				}
			}
			out.Put(name, content)
		}
	})
}

func exportOf(t *testing.T, r *Rig, first, last int) *Rig {
	out := NewRig(t, nil)
	_, err := export.Write(t.Context(), r.Reader(), out.Dir, "Contoso", Date(first).Add(time.Hour), Date(last).Add(2*time.Hour), nil)
	require.NoError(t, err)
	return out
}

func TestExportIsCheckedAndReadAlone(t *testing.T) {
	r := SealedSample(t, OurKey)
	out := exportOf(t, r, 0, 2)
	policy := SealedFrom(0, 2)
	policy.Keys, policy.Strict = Trusting(OurKey).Keys, true
	report := out.Verify(policy)
	assert.True(t, report.OK && report.Export && report.Signed)
	assert.EqualValues(t, 6, report.Events)
	assert.Equal(t, r.Get(SealName(0)), out.Get(SealName(0)))
	assert.NotContains(t, fmt.Sprint(out.Snapshot()), "other")
	lines, err := out.ReadAll()
	require.NoError(t, err)
	assert.Equal(t, LinesOf(slices.Concat(On(0, 0, 4), On(2, 0, 2))), lines)
	assert.False(t, out.Verify(Trusting(OtherKey)).OK)
	assert.False(t, out.Verify(SealedFrom(0, 3)).OK)
	assert.False(t, out.Verify(verify.Policy{Trust: scan.Trust{Head: r.Head()}}).OK)

	for want, spoil := range map[string]func(*Rig){
		"removed " + NameOf(0):   func(out *Rig) { out.Remove(NameOf(0)) },
		"removed " + SealName(1): func(out *Rig) { out.Remove(SealName(1)) },
		"extended " + NameOf(0):  func(out *Rig) { out.Put(NameOf(0), out.Get(NameOf(0))+"x") },
		"planted " + NameOf(1):   func(out *Rig) { out.Put(NameOf(1), out.Get(NameOf(0))) },
		"changed " + SealName(1): func(out *Rig) {
			out.Put(SealName(1), SealedSample(t, OurKey).Get(SealName(1)))
		},
	} {
		out := exportOf(t, r, 0, 2)
		spoil(out)
		assert.Equal(t, []string{want}, out.Faults(verify.Policy{}))
		_, err := out.ReadAll()
		assert.ErrorIs(t, err, archive.ErrDamaged, want)
	}
}

func TestFailedExportMakesNothing(t *testing.T) {
	for want, spoil := range map[string]func(*Rig){
		"are not sealed: 2014-12-31":               func(r *Rig) { r.Add(On(1, 0, 1)) },
		"2014-12-30.jsonl.zst is damaged (removed": func(r *Rig) { r.Remove(NameOf(0)) },
		"do not match their hash": func(r *Rig) {
			r.Put(NameOf(2), Flip(r.Get(NameOf(2)), 20, 1))
		},
		"2014-12-31.seal.jsonl is damaged (changed": func(r *Rig) {
			r.Put(SealName(1), SealedSample(t, OurKey).Get(SealName(1)))
		},
	} {
		r, parent := SealedSample(t, OurKey), t.TempDir()
		spoil(r)
		_, err := export.Write(t.Context(), r.Reader(), filepath.Join(parent, "out"), "contoso", Date(0), Date(3), nil)
		assert.ErrorContains(t, err, want)
		left, _ := os.ReadDir(parent)
		assert.Empty(t, left)
	}
	r := SealedSample(t, nil)
	for want, out := range map[string]string{"within the archive": r.Path("out"), "not an empty folder": filepath.Dir(r.Dir)} {
		_, err := export.Write(t.Context(), r.Reader(), out, "contoso", Date(0), Date(3), nil)
		assert.ErrorContains(t, err, want)
	}
}

func TestSealsOfAKeyThatIsNoLongerInForceAreExported(t *testing.T) {
	r := NewRig(t, nil)
	r.Add(On(0, 0, 1))
	r.Restart(OurKey)
	r.SealDays(0)
	r.Restart(OtherKey)
	r.Add(On(5, 0, 1))
	assert.Empty(t, exportOf(t, r, 0, 0).Faults(Trusting(OurKey)))
}

func TestLinksDoNotMisleadAnExport(t *testing.T) {
	r, parent := SealedSample(t, nil), t.TempDir()
	link := func(name, target string) string {
		require.NoError(t, os.Symlink(target, filepath.Join(parent, name)))
		return filepath.Join(parent, name)
	}
	write := func(source *Rig, out string) error {
		_, err := export.Write(t.Context(), source.Reader(), out, "contoso", Date(0), Date(3), nil)
		return err
	}
	toArchive, before := link("to-archive", r.Dir), r.Snapshot()
	assert.ErrorContains(t, write(r, filepath.Join(toArchive, "new", "out")), "within the archive")
	assert.ErrorContains(t, write(NewRigIn(t, nil, toArchive, nil), r.Path("out")), "within the archive")
	assert.ErrorContains(t, write(r, link("dangling", r.Path("out"))), "leads nowhere")
	assert.Equal(t, before, r.Snapshot())

	share := t.TempDir()
	toShare := link("to-share", share)
	require.NoError(t, write(r, toShare))
	assert.FileExists(t, filepath.Join(share, archive.ExportName))
	target, err := os.Readlink(toShare)
	require.NoError(t, err)
	assert.Equal(t, share, target)
}

func TestDayThatWasSealedLaterUnderAnotherNameIsExportedUnderThat(t *testing.T) {
	r := SealedSample(t, OurKey)
	// After a lost state, the writer does not know the tenant's earlier name.
	r.Add(OfTenant("emea", 0, 0, 5))
	again := StatementOf("emea", 0)
	again.TenantID, again.Compared = "contoso", Date(30)
	r.SealAll(again)

	_, err := export.Write(t.Context(), r.Reader(), filepath.Join(t.TempDir(), "out"), "contoso", Date(0), Date(1), nil)
	assert.ErrorContains(t, err, "sealed under its other name, emea: 2014-12-30")
	done, err := export.Write(t.Context(), r.Reader(), filepath.Join(t.TempDir(), "out"), "emea", Date(0), Date(1), nil)
	require.NoError(t, err)
	assert.EqualValues(t, 5, done.Events)
}
