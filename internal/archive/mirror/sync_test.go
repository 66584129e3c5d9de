package mirror

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/bucket/buckettest"
)

func TestAnIntervalTakesTwoObjectsForAllTenantsAndNoneForNothing(t *testing.T) {
	r := newRig(t)
	r.sync() // There is no archive yet.
	r.addPieces(0)
	var tenants []string
	for n := range 50 {
		tenants = append(tenants, fmt.Sprint("tenant", n))
	}
	r.add(0, tenants...)
	r.add(1, tenants...)
	since, err := r.Waiting(t.Context(), r.known)
	require.NoError(t, err)
	assert.WithinDuration(t, time.Now(), since, time.Minute)

	gets := r.s3.Count(http.MethodGet)
	r.sync()
	r.sync()
	assert.Equal(t, 2+2, r.s3.Count(http.MethodPut))
	assert.Equal(t, 3+2, r.s3.Count(http.MethodGet)-gets, "the guide's count of listings")
	since, err = r.Waiting(t.Context(), r.known)
	require.NoError(t, err)
	assert.Zero(t, since)
	r.requireSound()
}

func TestALargePastGoesInBoundedPieces(t *testing.T) {
	r := newRig(t)
	for day := range 40 {
		r.add(day)
	}
	r.pieceBytes = 4000
	r.sync()
	assert.Greater(t, len(r.s3.Names(manifestFolder)), 5)
	for _, key := range r.s3.Names("") {
		assert.LessOrEqual(t, len(r.s3.Contents(key)[0]), r.pieceBytes)
	}
	r.requireSound()
}

func TestNoMishapLeavesAHoleOrASecondVersion(t *testing.T) {
	for seed := range uint64(4) {
		r, random := newRig(t), rand.New(rand.NewPCG(seed, 0))
		for range 25 {
			for range random.IntN(3) {
				r.add(random.IntN(5))
			}
			var requests atomic.Int32
			failing, fault := random.Int32N(8), []buckettest.Fault{buckettest.Down, buckettest.LoseReply}[random.IntN(2)]
			r.s3.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
				if requests.Add(1) > failing {
					fault(w, request, server)
				} else {
					server.ServeHTTP(w, request)
				}
			})
			saved := r.known
			_, refused := errors.AsType[*Refusal](r.trySync())
			require.False(t, refused)
			switch random.IntN(4) {
			case 0: // A kill before the position was saved.
				r.known = saved
				r.restart()
			case 1:
				r.known = Position{}
				r.restart()
			}
		}
		r.s3.Inject(nil)
		r.sync()
		r.requireSound()
	}
}

func TestAHiddenPieceIsNotWrittenAgain(t *testing.T) {
	r := newRig(t)
	r.addPieces(0, 1)
	for _, key := range r.s3.Names("") {
		r.s3.Add(key, nil)
	}
	r.known = Position{}
	r.addPieces(2)
	assert.Equal(t, 3*2, r.s3.Count(http.MethodPut))
	r.requireRestores()
}

func TestAnEmptiedBucketIsFilledAgain(t *testing.T) {
	for _, emptied := range []string{"", manifestFolder} {
		r := newRig(t)
		r.addPieces(0, 1, 2)
		for _, key := range r.s3.Names(emptied) {
			r.s3.Purge(key)
		}
		r.sync()
		r.requireSound()
	}
}

func TestABucketThatIsNotOursIsRefusedByName(t *testing.T) {
	// The archive manager holds a folder only if its mirror is ahead.
	causes := map[string]Cause{"holds another archive": Diverged, "which has none yet": Ahead, "is an older copy": Ahead, "has forked": Diverged}
	for want, arrange := range map[string]func(*rig) *rig{
		"holds another archive": func(r *rig) *rig {
			other := rigAt(r.T, r.s3, r.TempDir())
			other.add(0)
			return other
		},
		"which has none yet": func(r *rig) *rig { return rigAt(r.T, r.s3, r.TempDir()) },
		"is an older copy": func(r *rig) *rig {
			older := r.fork()
			r.addPieces(1, 2)
			return older
		},
		"has forked": func(r *rig) *rig {
			other := r.fork()
			r.addPieces(1)
			other.add(1)
			other.add(2)
			return other
		},
	} {
		for _, stateIsLost := range []bool{false, true} {
			r := newRig(t)
			r.addPieces(0)
			other := arrange(r)
			if stateIsLost {
				other.known = Position{}
			}
			puts, known := r.s3.Count(http.MethodPut), other.known
			var refusal *Refusal
			require.ErrorAs(t, other.trySync(), &refusal)
			assert.Contains(t, refusal.Reason, want)
			assert.Equal(t, causes[want], refusal.Cause, want)
			_, err := other.Check(t.Context(), known, timespec.Span{})
			assert.ErrorContains(t, err, want)
			assert.Zero(t, other.Reached(other.known), "retention must not count on it")
			assert.Equal(t, puts, r.s3.Count(http.MethodPut))
		}
	}
}

func failPutsUnder(folder string) buckettest.Fault {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.Method == http.MethodPut && strings.Contains(r.URL.Path, folder) {
			buckettest.Down(w, r, server)
		} else {
			server.ServeHTTP(w, r)
		}
	}
}

func TestTheDataOfALostHostsLastPieceIsNotInTheWay(t *testing.T) {
	r := newRig(t)
	r.addPieces(0)
	r.add(1)
	clearFault := r.s3.Inject(failPutsUnder(manifestFolder))
	require.Error(t, r.trySync())
	clearFault()
	dir, report := r.restoreTo("")
	assert.Empty(t, report.Faults)
	assert.Len(t, report.Unfinished, 1)

	heir := rigAt(t, r.s3, dir)
	heir.serial = 100
	heir.addPieces(1)
	report = heir.requireRestores()
	assert.Empty(t, report.Faults)
	assert.Len(t, report.Leftovers, 1)
}

func TestDataThatIsThereAlreadyIsReadBeforeItIsBelieved(t *testing.T) {
	r := newRig(t)
	r.add(0)
	r.s3.Add(dataKey(1, r.writer.Anchor()), []byte("junk"))
	assert.ErrorContains(t, r.trySync(), "does not hold what its name says")
	assert.Empty(t, r.s3.Names(manifestFolder))
}

func TestCheckJudgesTheLock(t *testing.T) {
	sevenYears := timespec.Span{Years: 7}
	for _, c := range []struct {
		lock           bucket.DefaultLock
		retention      timespec.Span
		found, warning string
	}{
		{bucket.DefaultLock{}, timespec.Span{}, "^$", "no default lock"},
		{bucket.DefaultLock{Exists: true, Days: 7}, sevenYears, "for 7d", "lock of 7d is shorter than the retention of 7y;"},
		{bucket.DefaultLock{Exists: true, Years: 7}, sevenYears, "for 7y$", "^$"},
		{bucket.DefaultLock{Exists: true, Days: 2557, Yields: true}, sevenYears, "governance", "^$"},
		{bucket.DefaultLock{LegalHold: true}, sevenYears, "a legal hold", "^$"},
		{bucket.DefaultLock{Exists: true}, sevenYears, "immutability policy", "may not look how long"},
	} {
		found, warning := describeLock(c.lock, c.retention, firstDay)
		assert.Regexp(t, c.found, found)
		assert.Regexp(t, c.warning, warning)
	}

	r := newRig(t)
	r.add(0)
	r.s3.Inject(func(w http.ResponseWriter, request *http.Request, server http.Handler) {
		if request.URL.Query().Has("object-lock") {
			buckettest.Refuse(w, http.StatusForbidden, "AccessDenied", "")
		} else {
			server.ServeHTTP(w, request)
		}
	})
	checked, err := r.Check(t.Context(), r.known, sevenYears)
	warning := checked.Warning
	require.NoError(t, err)
	assert.Regexp(t, "may not look.*s3:GetBucketObjectLockConfiguration", warning)
	assert.Zero(t, r.s3.Count(http.MethodPut))
}

func TestOnlyAListingShowsThePiecesBeyondAMissingOne(t *testing.T) {
	r := newRig(t)
	r.addPieces(0)
	older := r.fork()
	r.addPieces(1, 2, 3)
	require.NoError(t, r.SyncByListing(t.Context(), r))
	r.s3.Purge(r.s3.Names(manifestFolder)[1])
	require.NoError(t, r.SyncByListing(t.Context(), r), "a hole in our own chain is for Repair")
	older.sync()

	var refusal *Refusal
	require.ErrorAs(t, older.SyncByListing(t.Context(), older), &refusal)
	assert.Equal(t, Ahead, refusal.Cause)
	require.ErrorAs(t, older.trySync(), &refusal, "it is not forgotten")
}
