package bucket

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit/format"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/sinktest"
)

func open(t *testing.T, s3 *buckettest.S3, more string) sinks.Sink {
	return sinktest.Open(t, Configure, "{"+s3.Keys("logs")+more+"}")
}

func lines(t *testing.T, s3 *buckettest.S3) (all []string) {
	for _, key := range s3.Names("") {
		for _, content := range s3.Contents(key) {
			unpacked, err := gzip.NewReader(bytes.NewReader(content))
			require.NoError(t, err)
			text, err := io.ReadAll(unpacked)
			require.NoError(t, err)
			all = append(all, strings.Split(strings.TrimSuffix(string(text), "\n"), "\n")...)
		}
	}
	return all
}

func TestContract(t *testing.T) {
	sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
		s3 := buckettest.StartS3(t, 0)
		return sinktest.Subject{
			Open: func() sinks.Sink { return open(t, s3, "") },
			Received: func() (ids []string) {
				for _, line := range lines(t, s3) {
					var event struct{ ID string }
					require.NoError(t, json.Unmarshal([]byte(line), &event))
					ids = append(ids, event.ID)
				}
				return ids
			},
			Break: func() func() { return s3.Inject(buckettest.Down) },
			Stall: func() func() { return s3.Inject(buckettest.Stall) },
			Once:  true,
		}
	})
}

func TestEveryFormatLiesUnderItsTenantAndDay(t *testing.T) {
	for _, name := range format.Names() {
		s3 := buckettest.StartS3(t, 0)
		first, second := sinktest.Events(0, 1)[0], sinktest.Event("Fabrikam", `{"actionTime":"2024-10-15T01:00:00+02:00"}`, 1)
		require.NoError(t, open(t, s3, ", format: "+name).Write(t.Context(), sinktest.Batch(first, second)))
		assert.Equal(t, []string{string(format.Named(name)(nil, first)), string(format.Named(name)(nil, second))}, lines(t, s3))
		assert.Regexp(t, `^logs/contoso/2024/10/14/074150-[0-9a-f]{32}\.(jsonl|log)\.gz logs/fabrikam/2024/10/14/230000-`, strings.Join(s3.Names(""), " "))
	}
}

func TestIdenticalRecordsInSeparateRawBatchesBothArrive(t *testing.T) {
	s3 := buckettest.StartS3(t, 0)
	sink := open(t, s3, ", format: raw")
	for occurrence := range uint64(2) {
		require.NoError(t, sink.Write(t.Context(), sinktest.Batch(sinktest.Event("contoso", `{}`, occurrence+1))))
	}
	assert.Equal(t, []string{"{}", "{}"}, lines(t, s3))
}

func TestALostReplyMakesNoSecondObject(t *testing.T) {
	s3 := buckettest.StartS3(t, 0)
	batch := sinktest.Batch(sinktest.Events(0, 5)...)
	restore := s3.Inject(buckettest.LoseReply)
	require.Error(t, open(t, s3, "").Write(t.Context(), batch))
	require.NotNil(t, batch.Journal.Note(), "without a note the batch may come again with more events")
	restore()
	require.NoError(t, open(t, s3, "").Write(t.Context(), batch))
	assert.Len(t, lines(t, s3), 5)
}

func TestNothingIsPutBeforeTheBatchIsPinned(t *testing.T) {
	s3, full := buckettest.StartS3(t, 0), errors.New("the disk is full")
	err := open(t, s3, "").Write(t.Context(), sinks.Batch{Events: sinktest.Events(0, 1), Journal: &sinktest.Journal{Err: full}})
	assert.ErrorIs(t, err, full)
	assert.Empty(t, s3.Names(""))
}

func TestCheckTellsAWriteOnlyKeyFromAWrongOne(t *testing.T) {
	s3 := buckettest.StartS3(t, 0)
	checker := open(t, s3, "").(sinks.Checker)
	_, err := checker.Check(t.Context())
	require.NoError(t, err)
	s3.Inject(buckettest.Refusing(http.StatusForbidden, "AccessDenied"))
	_, err = checker.Check(t.Context())
	var warning *sinks.Warning
	require.ErrorAs(t, err, &warning)
	assert.Contains(t, warning.Text, "may not list")
	s3.Inject(buckettest.Refusing(http.StatusForbidden, "InvalidAccessKeyId"))
	_, err = checker.Check(t.Context())
	assert.ErrorContains(t, err, "check access_key_id")
	assert.NotErrorAs(t, err, &warning)
	assert.Zero(t, s3.Count(http.MethodPut))
}
