package aos

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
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
	t.Run("with a temporary folder", testBodySizes)
	t.Run("without one", func(t *testing.T) {
		t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "absent"))
		testBodySizes(t)
	})
}

func testBodySizes(t *testing.T) {
	const limit = 2 * spillAfter
	// The pieces double from the smallest, so they end here when the spill begins.
	const inMemory = spillAfter + largestPiece - smallestPiece
	content := make([]byte, limit+1)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content)

	for _, size := range []int{0, 1, smallestPiece - 1, smallestPiece, smallestPiece + 1, 3 * smallestPiece,
		inMemory - 1, inMemory, inMemory + 1, inMemory + largestPiece, limit, limit + 1} {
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
	for _, size := range []int{0, 10, smallestPiece, 2 * smallestPiece, 2 * spillAfter} {
		broken := io.MultiReader(bytes.NewReader(make([]byte, size)), iotest.ErrReader(io.ErrUnexpectedEOF))

		_, err := readReply(broken, unknownLength, MaxPageSize)

		require.ErrorIs(t, err, io.ErrUnexpectedEOF, "after %d bytes", size)
	}
}

func TestRefusingAnEndlessBodyTakesLittleMemory(t *testing.T) {
	dir := t.TempDir()
	for name, c := range map[string]struct {
		tmpdir string
		body   io.Reader
	}{
		"incompressible":         {dir, rand.NewChaCha8([32]byte{})},
		"compressible, no spill": {filepath.Join(dir, "absent"), zeros{}},
	} {
		t.Setenv("TMPDIR", c.tmpdir)
		var before, after runtime.MemStats

		runtime.ReadMemStats(&before)
		_, err := readReply(c.body, unknownLength, 16*spillAfter)
		runtime.ReadMemStats(&after)

		require.ErrorIs(t, err, errPageTooLarge)
		assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(3*spillAfter), name)
	}
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, left)
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func TestSpillKeepsWhatItCannotWrite(t *testing.T) {
	s := newSpill()
	defer s.close()
	writable := s.file
	readOnly, err := os.Open(os.DevNull)
	require.NoError(t, err)
	defer readOnly.Close()

	s.add([]byte("before, "))
	s.file = readOnly
	s.add([]byte("while the disk is full, "))
	s.file = writable
	s.add([]byte("after"))

	whole, err := s.appendTo(nil)
	require.NoError(t, err)
	assert.Equal(t, "before, while the disk is full, after", string(whole))
}

func BenchmarkReadBody(b *testing.B) {
	for _, size := range []int{500 << 10, 4 * spillAfter} {
		content := bytes.Repeat([]byte("record"), size/len("record"))
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			b.SetBytes(int64(size))
			for b.Loop() {
				_, err := readReply(bytes.NewReader(content), unknownLength, MaxPageSize)
				require.NoError(b, err)
			}
		})
	}
}
