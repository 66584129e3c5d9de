package mirror

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

func TestEachDeletionAndOverwriteIsNamedAndLosesNothing(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1, 2, 3)
	var want []string
	for i, key := range append(r.s3.Names(manifestFolder), r.s3.Names(dataFolder)...) {
		if i%4 == 1 || i%4 == 3 {
			r.s3.Add(key, nil)
			want = append(want, "hidden "+key)
		}
		if i%4 >= 2 {
			r.s3.Add(key, []byte("forged"))
			want = append(want, "overwritten "+key)
		}
	}
	report := r.requireRestores()
	assert.Equal(t, want, faultsOf(report))
	assert.Equal(t, 8, report.Locks.Locked)
	assert.Contains(t, report.Locks.String(), "the last until "+report.Locks.Latest.Format(time.DateOnly))
	assert.WithinDuration(t, time.Now().AddDate(0, 0, 30), report.Locks.Earliest, time.Hour)
}

func TestTheTrueVersionNeedNotBeTheOldest(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1)
	for _, key := range r.s3.Names("") {
		content := r.s3.Contents(key)[0]
		r.s3.Purge(key)
		r.s3.Add(key, bytes.ToUpper(content))
		r.s3.Add(key, content)
	}
	assert.Len(t, r.requireRestores().Faults, 4)
}

func TestPlantedObjectsAreNamed(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1)
	for _, key := range []string{manifestKey(2), "manifest/notes.txt", "data/notes.txt", "beside/the-mirror"} {
		r.s3.Add(key, []byte("junk"))
	}
	assert.Equal(t, []string{"planted " + manifestKey(2), "planted manifest/notes.txt", "planted data/notes.txt"}, faultsOf(r.requireRestores()))
}

func TestEachMissingPieceIsNamed(t *testing.T) {
	for name, c := range map[string]struct {
		folder            string
		gone              []int
		faults            []int
		events, unchained int
	}{
		"data":                 {dataFolder, []int{1, 3}, []int{1, 3}, 4, 0},
		"lines in the middle":  {manifestFolder, []int{1, 3}, []int{1, 3}, 1, 5},
		"the first lines":      {manifestFolder, []int{0}, []int{0}, 0, 6},
		"the last two of them": {manifestFolder, []int{4, 5}, []int{4}, 4, 2},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.addPieces(0, 1, 2, 3, 4, 5)
			keys := r.s3.Names(c.folder)
			for _, i := range c.gone {
				r.s3.Purge(keys[i])
			}
			var want []string
			for _, i := range c.faults {
				want = append(want, "missing "+keys[i])
			}
			dir, report := r.restoreTo("")
			assert.Equal(t, want, faultsOf(report))
			assert.False(t, report.Whole)
			assert.Equal(t, c.unchained, report.Unchained)
			assert.Len(t, harness.ArchivedEvents(t, dir), c.events+c.unchained, "all that is left comes back")
		})
	}
}

func TestAnObjectWithNoTrueVersionIsChanged(t *testing.T) {
	for _, folder := range []string{manifestFolder, dataFolder} {
		r := newRig(t)
		r.addPieces(0, 1)
		key := r.s3.Names(folder)[1]
		content := r.s3.Contents(key)[0]
		content[100] ^= 1
		r.s3.Purge(key)
		r.s3.Add(key, content)
		_, report := r.restoreTo("")
		assert.Equal(t, []string{"changed " + key}, faultsOf(report))
		assert.False(t, report.Whole)
	}
}

func TestOnlyDataThatTheChainHasExpiredMayBeGone(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1, 2, 70)
	r.expire(40)
	r.addPieces(1) // An expired day begins anew.
	data := r.s3.Names(dataFolder)
	r.s3.Purge(data[0])
	r.s3.Add(data[1], nil)
	r.requireSound()

	r.s3.Add(data[2], []byte("forged"))
	r.s3.Purge(data[4])
	_, report := r.restoreTo("")
	assert.Equal(t, []string{"overwritten " + data[2], "missing " + data[4]}, faultsOf(report))
}

func TestAHeadBringsBackWhatAnIntruderHasExpired(t *testing.T) {
	r := newRig(t)
	r.addPieces(0)
	r.add(1)
	head, before := r.writer.Head(), harness.FolderContent(t, r.dir)
	r.addPieces(2) // The head lies within a piece.
	r.expire(100)
	r.addPieces(101, 102, 103)

	dir, report := r.restoreTo(head)
	assert.Equal(t, before, harness.FolderContent(t, dir))
	assert.Empty(t, report.Faults)
	_, err := Restore(t.Context(), r.bucket(), t.TempDir(), strings.Repeat("0", 64), Options{})
	assert.ErrorContains(t, err, "does not reach the head")
}

func TestAWriterThatGoesOnMeanwhileIsNoFault(t *testing.T) {
	r := newRig(t)
	r.addPieces(0)
	r.s3.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if request.URL.Query().Get("prefix") == dataFolder {
			r.s3.Inject(nil)
			r.addPieces(1, 2, 3)
		}
		server.ServeHTTP(w, request)
	})
	_, report := r.restoreTo("")
	assert.Empty(t, report.Faults)
	assert.Equal(t, 1, report.Pieces)
}

func TestARestoreThatGetsNothingLeavesTheFolderAsItWas(t *testing.T) {
	r := newRig(t)
	restore := func(dir string) error {
		_, err := Restore(t.Context(), r.bucket(), dir, "", Options{})
		return err
	}
	dir := filepath.Join(t.TempDir(), "new")
	assert.ErrorContains(t, restore(dir), "holds no mirror")
	assert.NoDirExists(t, dir)

	r.addPieces(0)
	before := harness.FolderContent(t, r.dir)
	assert.ErrorContains(t, restore(r.dir), "is not empty")
	assert.Equal(t, before, harness.FolderContent(t, r.dir))

	require.NoError(t, os.MkdirAll(filepath.Join(dir, "lost+found"), 0o700))
	clearFault := r.s3.Inject(buckettest.Refusing(http.StatusForbidden, "AccessDenied"))
	assert.ErrorContains(t, restore(dir), "s3:ListBucketVersions")
	assert.Empty(t, harness.FolderContent(t, dir))
	assert.DirExists(t, filepath.Join(dir, "lost+found"))
	clearFault()
	assert.NoError(t, restore(dir))
}

func TestAChangedManifestObjectIsNotAlsoAHole(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1, 2)
	key := r.s3.Names(manifestFolder)[1]
	r.s3.Purge(key)
	r.s3.Add(key, []byte("junk"))
	_, report := r.restoreTo("")
	assert.Equal(t, []string{"changed " + key}, faultsOf(report))
}

func TestOnlyAnEmptyKeyMarksAFolder(t *testing.T) {
	r := newRig(t)
	r.addPieces(0)
	for _, key := range []string{manifestFolder, dataFolder, dataFolder + "old/"} {
		r.s3.Add(key, []byte{})
	}
	r.requireSound()
	r.s3.Add(dataFolder+"old/", []byte("hidden here"))
	r.s3.Add(dataFolder+"empty", []byte{})
	assert.Equal(t, []string{"planted data/empty", "planted data/old/"}, faultsOf(r.requireRestores()))
}
