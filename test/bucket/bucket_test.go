package bucket_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/internal/sinks"
	bucketsink "auditshipper/internal/sinks/bucket"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
	"auditshipper/test/realserver"
)

func TestAPutIsConditionalAndLocked(t *testing.T) {
	onEachServer(t, 2, func(s site) {
		b, ctx := s.open(s.keys()), s.Context()
		require.NoError(s, b.Put(ctx, "a/b", "text/plain", []byte("first")))
		require.ErrorIs(s, b.Put(ctx, "a/b", "text/plain", []byte("second")), bucket.ErrExists)
		objects := s.objects("a/")
		require.Len(s, objects, 1)
		require.Len(s, objects[0].Versions, 1)
		assert.Zero(s, objects[0].Markers)
		content, lock, err := b.Get(ctx, objects[0].Key, objects[0].Versions[0])
		require.NoError(s, err)
		assert.Equal(s, "first", string(content))
		policy, err := b.DefaultLock(ctx)
		require.NoError(s, err)
		if s.store.Azure {
			assert.Zero(s, policy)
			return
		}
		assert.Equal(s, bucket.DefaultLock{Exists: true, Days: 2}, policy)
		assert.WithinDuration(s, time.Now().AddDate(0, 0, 2), lock.Until, time.Hour)
		assert.Error(s, s.store.Delete(ctx, s.name, prefix+"a/b", objects[0].Versions[0].ID), "the lock holds")
	})
}

func TestAPutThatChangesOnItsWayIsRefused(t *testing.T) {
	onEachServer(t, 0, func(s site) {
		s.Inject(func(w http.ResponseWriter, r *http.Request, server http.Handler) {
			if r.Method == http.MethodPut {
				assert.NotEmpty(s, r.Header.Get("Content-MD5"))
				r.Body = io.NopCloser(strings.NewReader("wrong"))
			}
			server.ServeHTTP(w, r)
		})
		assert.Error(s, s.open(s.keys()).Put(s.Context(), "a", "text/plain", []byte("right")))
		assert.Empty(s, s.objects(""))
	})
}

func TestWrongSettingsAreNamedWithTheirFix(t *testing.T) {
	onEachServer(t, 0, func(s site) {
		wrong := func(right, wrong string) string { return strings.Replace(s.keys(), right, wrong, 1) }
		fixes := map[string]string{wrong(s.name, "misspelt"): `create "misspelt"`}
		if s.store.Azure {
			expired, err := realserver.SAS(s.name, "rl", time.Now().AddDate(0, 0, -1))
			require.NoError(s, err)
			fixes[wrong(realserver.AzuriteKey, "d3Jvbmc=")] = "check that account_key is a key"
			fixes[fmt.Sprintf("%s, sas_token: '%s'", s.place(), expired)] = "sas_token expired on"
		} else {
			fixes[wrong(realserver.Password, "wrong-secret")] = "check secret_access_key"
			fixes[wrong(realserver.BucketUser, "nobody")] = "check access_key_id"
		}
		if s.server == "minio" { // SeaweedFS has no regions.
			fixes[s.keys()+", region: eu-west-1"] = "set region to us-east-1"
		}
		for keys, fix := range fixes {
			assert.ErrorContains(s, s.open(keys).Try(s.Context()), fix)
		}
		assert.NoError(s, s.open(s.keys()).Try(s.Context()))
	})
}

func TestTheSinkKeepsTheContract(t *testing.T) {
	onEachServer(t, 0, func(s site) {
		cases := 0
		sinktest.Contract(s.T, func(t *testing.T) sinktest.Subject {
			cases++
			folder := fmt.Sprintf("%d/", cases)
			s.Inject(nil)
			keys := strings.Replace(s.keys(), prefix, prefix+folder, 1)
			if s.store.Azure {
				token, err := realserver.SAS(s.name, "cw", time.Now().Add(time.Hour))
				require.NoError(t, err)
				keys = fmt.Sprintf("%s, sas_token: '%s'", strings.Replace(s.place(), prefix, prefix+folder, 1), token)
			}
			return sinktest.Subject{
				Open:     func() sinks.Sink { return sinktest.Open(t, bucketsink.Configure, "{"+keys+"}") },
				Received: func() []string { return s.shippedIDs(folder) },
				Break:    func() func() { return s.Inject(buckettest.Down) },
				Stall:    func() func() { return s.Inject(buckettest.Stall) },
				Once:     true,
			}
		})
	})
}

func (s site) shippedIDs(under string) (ids []string) {
	b := s.open(s.keys())
	for _, object := range s.objects(under) {
		for _, version := range object.Versions {
			content, _, err := b.Get(s.Context(), object.Key, version)
			require.NoError(s, err)
			unpacked, err := gzip.NewReader(bytes.NewReader(content))
			require.NoError(s, err)
			lines, err := io.ReadAll(unpacked)
			require.NoError(s, err)
			for _, event := range harness.ParseEvents(s, lines) {
				ids = append(ids, event.ID)
			}
		}
	}
	return ids
}

func TestALongListingTurnsItsPages(t *testing.T) {
	onEachServer(t, 1, func(s site) {
		var want []string
		for n := range 12 {
			want = append(want, fmt.Sprintf("p/%02d", n))
			for range 1 + n%3 {
				require.NoError(s, s.store.Overwrite(s.Context(), s.name, prefix+want[n], fmt.Append(nil, n)))
			}
			if n%4 == 0 && !s.store.Azure {
				require.NoError(s, s.store.Delete(s.Context(), s.name, prefix+want[n], ""))
			}
		}
		whole := s.objects("p/")
		require.Len(s, whole, len(want))
		b := s.open(s.keys())
		b.PageSize = 2
		var paged []bucket.Object
		for object, err := range b.List(s.Context(), "p/", bucket.Once) {
			require.NoError(s, err)
			paged = append(paged, object)
		}
		assert.Equal(s, whole, paged)
	})
}
