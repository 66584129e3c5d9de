package mirror

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/verify"
	"auditshipper/internal/platform/bucket/buckettest"
)

// newMixedRig has six pieces. The second has two batches, and the fourth only an expiry
// and so no data. It removes the month of the first piece, whose data is then needless.
func newMixedRig(t *testing.T) *rig {
	r := newRig(t)
	r.addPieces(-1)
	r.add(1, "contoso", "fabrikam")
	r.addPieces(2, 3)
	r.expire(0)
	r.sync()
	r.addPieces(3, 4)
	require.Len(t, r.s3.Names(manifestFolder), 6)
	require.Len(t, r.s3.Names(dataFolder), 5)
	return r
}

// neededKeys lists the objects of a mixed rig without which a restore is not whole.
func (r *rig) neededKeys() []string {
	return slices.Concat(r.s3.Names(manifestFolder), r.s3.Names(dataFolder)[1:])
}

// forEachNeededKey runs a subtest, with a mixed rig of its own, for each needed object.
func forEachNeededKey(t *testing.T, test func(r *rig, key string)) {
	for i := range newMixedRig(t).neededKeys() {
		t.Run(fmt.Sprint("object ", i), func(t *testing.T) {
			t.Parallel()
			r := newMixedRig(t)
			test(r, r.neededKeys()[i])
		})
	}
}

// runAudit also requires that the audit changes nothing.
func (r *rig) runAudit() Audit {
	r.Helper()
	puts := r.s3.Count(http.MethodPut)
	found, err := r.Audit(r.Context(), r.known)
	require.NoError(r, err)
	require.Equal(r, puts, r.s3.Count(http.MethodPut))
	return found
}

func (r *rig) repairBucket() Audit {
	r.Helper()
	found, err := r.Repair(r.Context(), r.known)
	require.NoError(r, err)
	return found
}

// requireRepaired also requires that uploads go on afterwards.
func (r *rig) requireRepaired() {
	r.Helper()
	assert.Zero(r, r.runAudit())
	source := r.settings.Current().Open()
	defer source.Close()
	verification, err := Verify(r.Context(), source, verify.Policy{}, Options{})
	require.NoError(r, err)
	require.Empty(r, verification.Faults)
	assert.Equal(r, r.writer.Head(), verification.Head)
	r.restart()
	r.addPieces(9)
	assert.Empty(r, r.requireRestores().Faults)
}

func (r *rig) cut(key string) {
	content := r.s3.Contents(key)[0]
	r.s3.Purge(key)
	r.s3.Add(key, content[:len(content)-5])
}

func TestAuditOfASoundMirrorDownloadsNothing(t *testing.T) {
	r := newMixedRig(t)
	var downloads atomic.Int64
	r.s3.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if strings.Contains(request.URL.Path, manifestFolder) || strings.Contains(request.URL.Path, dataFolder) {
			downloads.Add(1)
		}
		server.ServeHTTP(w, request)
	})

	assert.Zero(t, r.runAudit())
	assert.Zero(t, r.repairBucket())
	assert.Zero(t, downloads.Load())

	r.cut(r.s3.Names(dataFolder)[2])
	r.runAudit()
	assert.Positive(t, downloads.Load(), "a wrong size makes it look")
}

func TestEachMissingObjectIsFoundAndUploadedAgain(t *testing.T) {
	forEachNeededKey(t, func(r *rig, key string) {
		r.s3.Purge(key)

		assert.Equal(r, Audit{Missing: Objects{1, key}}, r.runAudit())
		assert.Equal(r, Audit{Uploaded: 1}, r.repairBucket())
		r.requireRepaired()
	})
}

func TestAdjacentMissingObjectsAreFoundAndUploadedAgain(t *testing.T) {
	for name, gone := range map[string]struct{ lines, data []int }{
		"the first lines":              {lines: []int{0, 1, 2}},
		"lines around the expiry":      {lines: []int{2, 3, 4}},
		"data":                         {data: []int{1, 2, 3}},
		"the first pieces":             {[]int{0, 1}, []int{0, 1}},
		"pieces in the middle":         {[]int{1, 2}, []int{1, 2}},
		"pieces around the expiry":     {[]int{2, 3, 4}, []int{2, 3}},
		"a piece and the data before":  {[]int{2}, []int{1, 2}},
		"a piece and the lines before": {[]int{1, 2}, []int{2}},
		"a piece and the data after":   {[]int{1}, []int{1, 2}},
		"all but the last piece":       {[]int{0, 1, 2, 3, 4}, []int{0, 1, 2, 3}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newMixedRig(t)
			lines, data := r.s3.Names(manifestFolder), r.s3.Names(dataFolder)
			for _, i := range gone.lines {
				r.s3.Purge(lines[i])
			}
			for _, i := range gone.data {
				r.s3.Purge(data[i])
			}

			found := r.runAudit()
			assert.Contains(t, slices.Concat(lines, data), found.Missing.First)
			assert.Empty(t, r.s3.Contents(found.Missing.First))
			assert.Zero(t, found.Damaged)

			found = r.repairBucket()
			assert.Positive(t, found.Uploaded)
			assert.Equal(t, Audit{Uploaded: found.Uploaded}, found)
			r.requireRepaired()
		})
	}
}

func TestACutObjectIsDamagedUntilItIsDeleted(t *testing.T) {
	forEachNeededKey(t, func(r *rig, key string) {
		r.cut(key)

		assert.Equal(r, Audit{Damaged: Objects{1, key}}, r.runAudit())
		assert.Equal(r, Audit{Damaged: Objects{1, key}}, r.repairBucket())
		require.Len(r, r.s3.Contents(key), 1, "no object is overwritten")

		r.s3.Purge(key)
		assert.Equal(r, Audit{Uploaded: 1}, r.repairBucket())
		r.requireRepaired()
	})
}

func TestAnObjectBehindADeleteMarkerIsOnlyHidden(t *testing.T) {
	forEachNeededKey(t, func(r *rig, key string) {
		r.s3.Add(key, nil)

		assert.Equal(r, Audit{Hidden: Objects{1, key}}, r.runAudit())
		assert.Equal(r, Audit{Hidden: Objects{1, key}}, r.repairBucket())
		r.requireRestores()
	})
}

func TestADeleteMarkerWhoseObjectIsGoneCountsAsMissing(t *testing.T) {
	r := newMixedRig(t)
	key := r.s3.Names(dataFolder)[2]
	r.s3.Purge(key)
	r.s3.Add(key, nil)

	assert.Equal(t, Audit{Missing: Objects{1, key}}, r.runAudit())
	assert.Equal(t, 1, r.repairBucket().Uploaded)
	r.requireRestores()
}

func TestAuditPassesWhatARestoreDoesNotNeed(t *testing.T) {
	for name, change := range map[string]func(*rig){
		"expired data is removed": func(r *rig) { r.s3.Purge(r.s3.Names(dataFolder)[0]) },
		"expired data is hidden":  func(r *rig) { r.s3.Add(r.s3.Names(dataFolder)[0], nil) },
		"a second version":        func(r *rig) { r.s3.Add(r.s3.Names(dataFolder)[2], []byte("forged")) },
		"changes not yet sent":    func(r *rig) { r.add(5) },
		"planted objects": func(r *rig) {
			for _, key := range []string{manifestKey(2), manifestKey(9), "manifest/notes.txt", "data/notes.txt", "beside/the-mirror"} {
				r.s3.Add(key, []byte("junk"))
			}
		},
		"a lost host's leftover": func(r *rig) {
			lost := r.fork()
			lost.add(5)
			clearFault := r.s3.Inject(failPutsUnder(manifestFolder))
			require.Error(r, lost.trySync())
			clearFault()
			r.addPieces(5, 6)
			require.Len(r, r.requireRestores().Leftovers, 1)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newMixedRig(t)
			change(r)

			assert.Zero(t, r.runAudit())
			assert.Zero(t, r.repairBucket())
			_, report := r.restoreTo("")
			assert.True(t, report.Whole)
		})
	}
}

func TestDataIsNeededUntilTheMirrorHasItsExpiry(t *testing.T) {
	r := newRig(t)
	r.addPieces(-1, 0)
	key := r.s3.Names(dataFolder)[0]
	r.expire(0)
	r.s3.Purge(key)

	assert.Equal(t, Audit{Missing: Objects{1, key}}, r.runAudit())
	r.sync()
	r.requireRepaired()
}

func TestDataIsNeededWhileItHasTheIndexOfAMonthThatIsKept(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1)
	r.expire(1)
	r.sync()
	key := r.s3.Names(dataFolder)[0]
	r.s3.Purge(key)

	assert.Equal(t, Audit{Missing: Objects{1, key}}, r.runAudit())
	assert.Equal(t, Audit{Uploaded: 1}, r.repairBucket())
	r.requireRepaired()
}

func TestDataThatTheFolderLacksTooStaysMissing(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1, 2)
	key := r.s3.Names(dataFolder)[1]
	r.s3.Purge(key)
	require.NoError(t, os.Remove(r.file(1)))

	found, err := r.Repair(t.Context(), r.known)

	assert.True(t, err != nil || found.Missing == Objects{1, key}, "%+v", found)
	assert.Empty(t, r.s3.Contents(key))
}

func TestAuditFailsWhereItMayNotList(t *testing.T) {
	r := newMixedRig(t)
	r.s3.Inject(buckettest.Refusing(http.StatusForbidden, "AccessDenied"))

	found, err := r.Audit(t.Context(), r.known)

	assert.ErrorContains(t, err, "403")
	assert.Zero(t, found)
}

func TestDataOfALongerChainIsRefusedUnlessTheFolderHasSentIt(t *testing.T) {
	r := newRig(t)
	r.addPieces(0)
	older := r.fork()
	r.addPieces(1, 2, 3)
	found, err := r.Audit(t.Context(), older.known)
	require.NoError(t, err, "uploads have gone on since that position")
	assert.Zero(t, found)

	for _, key := range r.s3.Names(manifestFolder)[1:] {
		r.s3.Purge(key)
	}
	older.sync()
	_, report := older.restoreTo("")
	require.False(t, report.Whole)

	_, err = older.Audit(t.Context(), older.known)
	var refusal *Refusal
	require.ErrorAs(t, err, &refusal)
	assert.Equal(t, Diverged, refusal.Cause)
}
