package aos

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/http"
	"runtime"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const unknownLength = -1

func readReply(body io.Reader, announced int, limit int64) ([]byte, error) {
	return readBody(&http.Response{StatusCode: http.StatusOK, ContentLength: int64(announced), Body: io.NopCloser(body)}, limit)
}

func TestBodyIsReadWholeUpToTheLimit(t *testing.T) {
	const limit = 3 * largestPiece
	content := make([]byte, limit+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)

	for _, size := range []int{0, 1, smallestPiece - 1, smallestPiece, smallestPiece + 1, 3 * smallestPiece, limit, limit + 1} {
		for _, announced := range []int{size, unknownLength} {
			body, err := readReply(iotest.HalfReader(bytes.NewReader(content[:size])), announced, limit)

			if size > limit {
				require.ErrorIs(t, err, errPageTooLarge)
				continue
			}
			require.NoError(t, err)
			assert.True(t, bytes.Equal(content[:size], body), "%d bytes, announced as %d", size, announced)
		}
	}
}

func TestBodyThatBreaksOffIsAnError(t *testing.T) {
	for _, size := range []int{0, 10, smallestPiece, 2 * smallestPiece} {
		broken := io.MultiReader(bytes.NewReader(make([]byte, size)), iotest.ErrReader(io.ErrUnexpectedEOF))

		_, err := readReply(broken, unknownLength, MaxPageSize)

		require.ErrorIs(t, err, io.ErrUnexpectedEOF, "after %d bytes", size)
	}
}

func TestRefusingAnEndlessBodyAllocatesLittleMoreThanTheLimit(t *testing.T) {
	const limit = 16 << 20
	var before, after runtime.MemStats

	runtime.ReadMemStats(&before)
	_, err := readReply(rand.NewChaCha8([32]byte{}), unknownLength, limit)
	runtime.ReadMemStats(&after)

	require.ErrorIs(t, err, errPageTooLarge)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(limit*5/4))
}
