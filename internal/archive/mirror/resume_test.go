package mirror

import (
	"context"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/internal/platform/progress"
	"auditshipper/test/harness"
)

// expireAfter ends the session after that many requests.
func (r *rig) expireAfter(requests int32) (restore func()) {
	var count atomic.Int32
	return r.s3.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if count.Add(1) > requests {
			buckettest.ExpiredSession(w, request, server)
		} else {
			server.ServeHTTP(w, request)
		}
	})
}

// interruptAt ends a restore once its step has reported that often.
func (r *rig) interruptAt(dir, step string, reports int) {
	// The run has a server of its own, or a read that it cancelled could still arrive during the next run.
	server := httptest.NewServer(r.s3)
	defer server.Close()
	source := buckettest.Open(r.T, server.URL, "")
	defer source.Close()

	ctx, interrupt := context.WithCancel(r.Context())
	defer interrupt()
	_, err := RestoreAndVerify(ctx, source, dir, scan.Trust{}, Options{Step: func(activity string) progress.Func {
		return func(progress.Update) {
			if activity == step {
				reports--
			}
			if reports == 0 {
				interrupt()
			}
		}
	}})
	require.ErrorContains(r, err, "Run the same command again")
}

func TestSessionsThatAreEachTooShortAddUp(t *testing.T) {
	// The reads that are under way arrive in any order, so a session must outlast them.
	const requests = aheadObjects + 20
	r, dir := rigAt(t, buckettest.ServeS3(t, nil, 30, 1000), t.TempDir()), t.TempDir()
	for day := range 2 * requests {
		r.addPieces(day % 7)
	}
	runs := 0
	for finished := false; !finished; runs++ {
		require.Less(t, runs, 40)
		r.expireAfter(requests)
		restored, err := r.restoreInto(dir)
		finished = err == nil
		require.Equal(t, finished, restored.OK, "an expired session is no object's fault")
		require.Equal(t, finished, passes(t, dir))
		if !finished {
			require.Regexp(t, "get new temporary credentials.* Run the same command again", err)
		}
	}
	assert.GreaterOrEqual(t, runs, 4)
	assert.Equal(t, harness.FolderContent(t, r.dir), harness.FolderContent(t, dir))
}

func TestASecondRunReadsOnlyWhatIsLacking(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	r.addPieces(0, 1, 2, 3, 4)
	r.interruptAt(dir, "restoring", 3)
	var mu sync.Mutex
	var read []string
	r.s3.Inject(buckettest.OnReadOf(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		mu.Lock()
		read = append(read, strings.TrimPrefix(request.URL.Path, "/"+buckettest.Name+"/"))
		mu.Unlock()
		server.ServeHTTP(w, request)
	}, manifestFolder, dataFolder))

	restored := r.requireFinishes(dir)
	assert.ElementsMatch(t, slices.Concat(r.s3.Names(manifestFolder)[4:], r.s3.Names(dataFolder)[3:]), read)
	assert.Contains(t, strings.Join(restored.Mirror.Notes(), "\n"), "7 objects were restored by an earlier run")
}

func TestAnInterruptedRestoreIsNoArchiveAtAnyStep(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1, 2)
	for _, step := range []string{"reading the manifest", "restoring", "verifying"} {
		dir := t.TempDir()
		r.interruptAt(dir, step, 1)
		assert.False(t, passes(t, dir), step)
		if step != "verifying" {
			_, err := rigAt(t, r.s3, dir).writer.Check()
			assert.ErrorContains(t, err, "the restore into it is not finished")
		}
		r.requireFinishes(dir)
		_, err := r.restoreInto(dir)
		assert.ErrorContains(t, err, "is not empty: it holds an archive")
	}
}

// damage does to a file what a power cut can do to one that was not synced.
func damage(t *testing.T, random *rand.Rand, dir string) {
	files := harness.ArchiveFiles(t, dir)
	if _, err := os.Stat(filepath.Join(dir, draftName)); err != nil {
		return // All was synced before the manifest got its name.
	}
	files = append(files, filepath.Join(dir, draftName))
	path := files[random.IntN(len(files))]
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	at := random.IntN(len(content) + 1)
	if random.IntN(2) == 0 {
		content = content[:at]
	} else {
		clear(content[at:])
	}
	require.NoError(t, os.WriteFile(path, content, 0o600))
}

func TestNoMishapBetweenRunsSpoilsARestore(t *testing.T) {
	for seed := range uint64(12) {
		r, random, dir := newRig(t), rand.New(rand.NewPCG(seed, 0)), t.TempDir()
		r.addPieces(0, 35, 70)
		for round := range 6 {
			keys := r.s3.Names("")
			switch step := []string{"reading the manifest", "restoring", "verifying", ""}[random.IntN(4)]; step {
			case "":
				clearFault := r.s3.Inject(buckettest.OnReadOf(buckettest.InGlacier, keys[len(keys)-1]))
				restored, _ := r.restoreInto(dir)
				require.False(t, restored.OK)
				clearFault()
			default:
				r.interruptAt(dir, step, 1)
			}
			require.False(t, passes(t, dir), "seed %d", seed)
			damage(t, random, dir)
			if random.IntN(3) == 0 {
				r.expire(10 * round)
			}
			r.addPieces(random.IntN(80), 70)
		}
		r.requireFinishes(dir)
	}
}

func TestAnUnfinishedRestoreIsNeverUndone(t *testing.T) {
	for name, arrange := range map[string]func(r *rig, dir string) (from *rig, head string){
		"another archive": func(r *rig, _ string) (*rig, string) {
			other := newRig(r.T)
			other.addPieces(0, 1, 2, 3)
			return other, ""
		},
		"an earlier head": func(r *rig, _ string) (*rig, string) { return r, r.known.Before.Head },
		"a mirror that has lost its end": func(r *rig, _ string) (*rig, string) {
			r.s3.Purge(r.s3.Names(manifestFolder)[2])
			return r, ""
		},
		"a folder that was written to": func(r *rig, dir string) (*rig, string) {
			heir := rigAt(r.T, r.s3, dir)
			heir.serial = 100
			heir.add(2)
			r.addPieces(3, 4)
			return r, ""
		},
	} {
		r, dir := newRig(t), t.TempDir()
		r.addPieces(0, 1, 2)
		r.interruptAt(dir, "verifying", 1)
		from, head := arrange(r, dir)
		before := harness.FolderContent(t, dir)
		_, err := Restore(t.Context(), from.bucket(), dir, head, Options{})
		assert.ErrorContains(t, err, "does not continue", name)
		assert.Equal(t, before, harness.FolderContent(t, dir), name)
	}
}

func TestWhatAnEarlierRunRestoredOutlastsTheObject(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	r.addPieces(0, 1)
	r.interruptAt(dir, "restoring", 1)
	key := r.s3.Names(dataFolder)[0]
	r.s3.Purge(key)
	assert.Equal(t, []string{"missing " + key}, faultsOf(r.requireFinishes(dir).Mirror))
}

func TestARestoreOfAnEarlierReleaseIsResumed(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	r.addPieces(0, 1)
	r.interruptAt(dir, "restoring", 1)
	require.NoError(t, os.Remove(filepath.Join(dir, archive.RestoreMarker)))
	r.requireFinishes(dir)
}

func TestTwoRestoresDoNotShareAFolder(t *testing.T) {
	r, dir := newRig(t), t.TempDir()
	r.addPieces(0)
	first, err := openDestination(t.Context(), dir)
	require.NoError(t, err)
	_, err = r.restoreInto(dir)
	assert.ErrorContains(t, err, "another restore")
	first.close()
	r.requireFinishes(dir)
}
