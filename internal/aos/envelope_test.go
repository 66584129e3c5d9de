package aos

import (
	"net/http"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
)

func readOnePage(t *testing.T, body string) ([]Page, error) {
	return newRig(t, always(simulator.AuditAPI, simulator.Body(http.StatusOK, body))).read(1, 0)
}

func TestPageThatSaysItFailedIsNoPage(t *testing.T) {
	t.Parallel()
	for _, members := range []string{
		`"error":"busy"`, `"Error":{"code":7}`, `"errors":[{"message":"busy"}]`, `"errorCode":17`, `"error_message":"busy"`,
		`"hasError":true`, `"statusCode":500`, `"statusCode":"429"`, `"status":"Failed"`, `"statusCode":"InternalServerError"`,
		`"success":false`, `"isSuccess":"False"`, `"meta":{"result":{"ok":false}}`, `"error":"busy","error":null`,
	} {
		for _, data := range []string{`"data":[]`, `"data":null`, `"nextLink":null`, `"data":[{}]`} {
			_, err := readOnePage(t, "{"+data+","+members+"}")
			assert.Equal(t, PageFailed, KindOf(err), "%s %s", data, members)
			assert.ErrorContains(t, err, "says that it failed", "%s %s", data, members)
		}
	}
}

func TestFailureUnder200KeepsItsReason(t *testing.T) {
	t.Parallel()
	for _, body := range []string{
		`{"data":[],"error":"store unavailable","statusCode":500,"traceId":"t-1"}`,
		`{"data":null,"message":"store unavailable","requestId":"t-1"}`,
		`{"errors":[{"message":"store unavailable"}],"traceId":"t-1"}`,
	} {
		_, err := readOnePage(t, body)
		assert.ErrorContains(t, err, ": store unavailable (trace id t-1)", body)
	}
}

func TestRecordsUnderAnotherNameAreNoEmptyPage(t *testing.T) {
	t.Parallel()
	for _, member := range []string{`"value":[{"actionTime":"x"}]`, `"value":{"items":[{"actionTime":"x"}]}`} {
		_, err := readOnePage(t, `{"nextLink":null,`+member+`}`)
		assert.ErrorContains(t, err, "not in data", member)
	}
}

func TestPageThatSaysThereIsMoreIsNotTheEnd(t *testing.T) {
	t.Parallel()
	for _, members := range []string{
		`"hasMore":true`, `"has_next_page":true`, `"isTruncated":true`, `"isLastPage":false`, `"continuationToken":"a"`,
		`"@odata.nextLink":"?a"`, `"nextPageToken":"a"`, `"next":{"offset":2}`, `"nextPage":2`, `"links":{"self":"a","next":"b"}`,
		`"skipToken":{"at":2}`, `"paging":{"skipToken":"a"}`, `"totalCount":3`, `"meta":{"totalPages":2}`,
		`"pagination":{"total":3}`, `"other":{"hasMore":true}`,
	} {
		pages, err := readOnePage(t, `{"data":[1,2],"nextLink":null,`+members+`}`)
		assert.Equal(t, PageFailed, KindOf(err), members)
		require.ErrorContains(t, err, "says that there is more", members)
		require.Equal(t, 2, countRecords(pages), members)
		assert.True(t, pages[0].More(), members)
	}
}

func TestOtherMembersAreHarmless(t *testing.T) {
	t.Parallel()
	for _, members := range []string{
		simulator.HarmlessMembers, `"error":""`, `"error":{"code":0,"message":null}`, `"errorCode":"None"`, `"errors":{}`, `"hasError":false`,
		`"status":"Success"`, `"status":0`, `"code":20000`, `"message":"No errors."`, `"message":"No records found"`, `"warnings":["deprecated"]`,
		`"skipToken":null`, `"skipToken":""`, `"continuationToken":null`, `"nextPage":0`, `"isLastPage":true`, `"totalCount":0`, `"totalPages":1`,
		`"rateLimit":{"total":900,"next":"12:00"}`, `"lastBackup":{"status":"Failed"}`,
		`"pageSize":100`, `"totalTimeMs":900`, `"links":{"self":"a","next":null}`, `"nextPollSeconds":60`, `"":1`, `"traceId":"t-1"`,
	} {
		for _, data := range []string{`"data":[]`, `"data":[{"error":"a record's own","hasMore":true}]`} {
			pages, err := readOnePage(t, "{"+members+","+data+"}")
			require.NoError(t, err, members)
			assert.False(t, pages[0].More(), members)
		}
	}
}

func TestTotalsAreOfTheWholeAnswer(t *testing.T) {
	t.Parallel()
	r := newRig(t, simulator.Behaviour{PageSize: 4, PageMembers: `"totalCount":10,"totalPages":3`})
	_, err := r.read(1, 0)
	require.NoError(t, err)

	r.api.Switch(func(b *simulator.Behaviour) { b.Cap = 9 })
	_, err = r.read(1, 0)
	assert.ErrorContains(t, err, `"totalCount" says that there is more`)
}

func TestPageOfTinyRecordsIsRefusedCheaply(t *testing.T) {
	page := func(records int) []byte { return []byte(`{"data":[{}` + strings.Repeat(",{}", records-1) + `]}`) }
	_, err := parsePage(contoso, page(MaxPageRecords))
	require.NoError(t, err)
	body := page(1_000_000)
	var before, after runtime.MemStats

	runtime.ReadMemStats(&before)
	_, err = parsePage(contoso, body)
	runtime.ReadMemStats(&after)

	require.ErrorIs(t, err, errTooManyRecords)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(64<<20))
}
