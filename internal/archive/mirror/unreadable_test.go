package mirror

import (
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

func cutShort(w http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = w.Write([]byte("x")) }

func TestAnUnreadableObjectIsNamedAndTheRestIsRestored(t *testing.T) {
	for fix, fault := range map[string]buckettest.Fault{
		"back from the archive tier": buckettest.InGlacier,
		"own encryption key":         buckettest.UnderCustomerKey,
		"exists and is enabled":      buckettest.UnderDisabledKey,
		"kms:Decrypt on it":          buckettest.DeniedByKMS("kms:Decrypt"),
		"s3:GetObjectVersion":        buckettest.Refusing(http.StatusForbidden, "AccessDenied"),
		"500 InternalError":          buckettest.Refusing(http.StatusInternalServerError, "InternalError"),
		"with which it was listed":   cutShort,
	} {
		t.Run(fix, func(t *testing.T) {
			r, dir := newRig(t), t.TempDir()
			r.addPieces(0, 1, 2)
			key := r.s3.Names(dataFolder)[1]
			clearFault := r.s3.Inject(buckettest.OnReadOf(fault, key))

			restored, err := r.restoreInto(dir)
			require.NoError(t, err)
			require.Equal(t, []string{"unreadable " + key}, faultsOf(restored.Mirror))
			assert.Contains(t, restored.Faults[0].Detail, fix)
			assert.Regexp(t, "^FAILED: .*"+key+".* run the same command again", restored.Verdict())
			assert.Len(t, harness.ArchivedEvents(t, dir), 2)
			verified, err := Verify(t.Context(), r.bucket(), verify.Policy{}, Options{Retry: bucket.Once})
			require.NoError(t, err)
			assert.False(t, verified.OK)
			assert.Equal(t, key, verified.Faults[0].File)

			clearFault()
			r.requireFinishes(dir)
		})
	}
}

func TestARestoreThatEndsAtAnUnreadableManifestObjectPassesNoReader(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	r.addPieces(0, 1, 2, 3, 4)
	lines, data := r.s3.Names(manifestFolder), r.s3.Names(dataFolder)
	clearFault := r.s3.Inject(buckettest.OnReadOf(buckettest.InGlacier, lines[1], lines[3], data[4]))

	restored, err := r.restoreInto(dir)
	require.NoError(t, err)
	assert.Equal(t, []string{"unreadable " + lines[1], "unreadable " + lines[3], "unreadable " + data[4]}, faultsOf(restored.Mirror))
	assert.Len(t, harness.ArchivedEvents(t, dir), 4, "three of them lie beyond the break")
	again, err := r.restoreInto(dir)
	require.NoError(t, err)
	assert.Equal(t, []int{3, 3 + 1}, []int{again.Mirror.Unchained, again.Mirror.Resumed})

	// The chain that is left is sound, so only the marker shows that it is short.
	aside := filepath.Join(t.TempDir(), UnchainedFolder)
	require.NoError(t, os.Rename(filepath.Join(dir, UnchainedFolder), aside))
	assert.False(t, passes(t, dir))
	folder, err := reader.Open(dir)
	require.NoError(t, err)
	plan, err := folder.Plan(t.Context(), archive.Selection{})
	require.NoError(t, err)
	require.Len(t, plan.Faults, 1)
	assert.Equal(t, archive.Unfinished, plan.Faults[0].Kind)
	heir := rigAt(t, r.s3, dir)
	heir.writer.Known = r.writer.Anchor()
	assert.ErrorContains(t, heir.writer.Held(), "the restore into it is not finished")
	require.NoError(t, os.Rename(aside, filepath.Join(dir, UnchainedFolder)))

	clearFault()
	r.requireFinishes(dir)
}

func TestAnUnreadableObjectBeforeTheHeadCostsNoWork(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	r.addPieces(0, 1, 2)
	key := r.s3.Names(manifestFolder)[2]
	clearFault := r.s3.Inject(buckettest.OnReadOf(buckettest.InGlacier, key))
	_, err := Restore(t.Context(), r.bucket(), dir, r.writer.Head(), Options{})
	assert.Regexp(t, key+".* archive tier .* Run the same command again", err)
	clearFault()
	assert.Equal(t, 1, r.requireFinishes(dir).Mirror.Resumed)
}

func TestAReadableVersionMakesUpForAnUnreadableOne(t *testing.T) {
	r := newRig(t)
	r.addPieces(0)
	key := r.s3.Names(dataFolder)[0]
	r.s3.Add(key, r.s3.Contents(key)[0])
	r.s3.Inject(buckettest.OnReadOf(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if request.URL.Query().Get("versionId") == "v1" {
			buckettest.InGlacier(w, request, server)
		} else {
			server.ServeHTTP(w, request)
		}
	}, key))
	assert.Equal(t, []string{"overwritten " + key}, faultsOf(r.requireRestores()))
}

func TestCredentialsThatMayReadNothingAreAnErrorAndNoFault(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1)
	dir := filepath.Join(t.TempDir(), "new")
	r.s3.Inject(buckettest.OnReadOf(buckettest.Refusing(http.StatusForbidden, "AccessDenied"), manifestFolder, dataFolder))
	_, err := r.restoreInto(dir)
	assert.Regexp(t, manifestKey(1)+".* s3:GetObjectVersion$", err)
	assert.NoDirExists(t, dir)
}

func TestMirroringGoesOnAfterALastPieceThatHasGoneCold(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1)
	r.restart()
	clearFault := r.s3.Inject(buckettest.OnReadOf(buckettest.InGlacier, r.s3.Names("")...))
	checked, err := r.Check(t.Context(), r.known, timespec.Span{})
	require.NoError(t, err)
	assert.Regexp(t, "^mirroring goes on, but .* archive tier", checked.Warning)

	r.addPieces(2)
	require.NoError(t, r.SyncByListing(t.Context(), r))
	found, err := r.Audit(t.Context(), r.known)
	require.NoError(t, err)
	assert.Zero(t, found)
	clearFault()
	r.requireSound()
}

func TestAColdPieceIsBelievedOnlyIfTheStateKnowsIt(t *testing.T) {
	for name, change := range map[string]func(r *rig, key string){
		"the state is lost": func(r *rig, _ string) { r.known = Position{} },
		"it has another size": func(r *rig, key string) {
			r.s3.Purge(key)
			r.s3.Add(key, []byte("junk"))
		},
	} {
		r := newRig(t)
		r.addPieces(0, 1)
		r.restart()
		key := r.s3.Names(manifestFolder)[1]
		change(r, key)
		r.add(2)
		r.s3.Inject(buckettest.OnReadOf(buckettest.InGlacier, key))
		assert.ErrorContains(t, r.trySync(), key, name)
		assert.Len(t, r.s3.Names(manifestFolder), 2, name)
	}
}

func TestAColdMirrorThatIsAheadIsStillRefused(t *testing.T) {
	r := newRig(t)
	r.addPieces(0)
	older := r.fork()
	r.addPieces(1)
	r.s3.Inject(buckettest.OnReadOf(buckettest.InGlacier, manifestFolder))
	var refusal *Refusal
	require.ErrorAs(t, older.Look(t.Context(), older), &refusal)
	assert.Equal(t, Ahead, refusal.Cause)
}
