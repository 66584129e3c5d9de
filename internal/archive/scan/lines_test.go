package scan_test

import (
	"bytes"
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

const lineStart = `{"id":"0123456789abcdef0123456789abcdef","record":"`

// framesWithLine holds a short line, and then one of that many bytes with its line feed.
func framesWithLine(t *testing.T, size int) []byte {
	var frames bytes.Buffer
	encoder, err := zstd.NewWriter(&frames, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(512<<10))
	require.NoError(t, err)
	_, _ = io.WriteString(encoder, lineStart+"\"}\n"+lineStart)
	filler := bytes.Repeat([]byte("x"), 1<<20)
	for left := size - len(lineStart) - 1; left > 0; left -= len(filler) {
		_, _ = encoder.Write(filler[:min(left, len(filler))])
	}
	_, _ = io.WriteString(encoder, "\n")
	require.NoError(t, encoder.Close())
	return frames.Bytes()
}

func allocatedBy(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestLinePastTheLimitIsRefusedWithoutBeingKept(t *testing.T) {
	frames := framesWithLine(t, archive.MaxEventBytes+1)
	for _, visitor := range []scan.Visitor{{}, {OnLines: func([]byte) error { return nil }}} {
		assert.Less(t, allocatedBy(func() {
			_, err := scan.Decode(bytes.NewReader(frames), bytes.NewReader(frames), visitor)
			assert.ErrorIs(t, err, archive.ErrDamaged)
			assert.ErrorContains(t, err, "257 MiB")
		}), uint64(64<<20))
	}
}

func TestLongLinesWithinTheLimitAreRead(t *testing.T) {
	var ids []string
	events, err := scan.Decode(bytes.NewReader(framesWithLine(t, archive.MaxEventBytes)), nil, scan.Visitor{OnID: func(id []byte) { ids = append(ids, string(id)) }})
	require.NoError(t, err)
	assert.EqualValues(t, 2, events)
	assert.Equal(t, ids[0], ids[1])

	const size = 20 << 20
	frames, longest := framesWithLine(t, size), 0
	_, err = scan.Decode(bytes.NewReader(frames), bytes.NewReader(frames), scan.Visitor{OnLines: func(lines []byte) error {
		for line := range bytes.Lines(lines) {
			longest = max(longest, len(line))
		}
		return nil
	}})
	require.NoError(t, err)
	assert.Equal(t, size, longest)
}

// padding is a manifest of a gigabyte that takes no memory.
type padding byte

func (p padding) ReadAt(into []byte, offset int64) (int, error) {
	if offset >= 1<<30 {
		return 0, io.EOF
	}
	for i := range into {
		into[i] = byte(p)
	}
	return len(into), nil
}

func TestPaddedManifestIsRefusedWithoutBeingKept(t *testing.T) {
	for filler, fault := range map[padding]string{0: "longer than the limit", ' ': "longer than the limit", '\n': "is not an entry"} {
		chain := scan.Chain{Manifest: filler}
		assert.Less(t, allocatedBy(func() { require.NoError(t, chain.ReadToEnd(t.Context())) }), uint64(128<<20))
		assert.False(t, chain.CheckEnd())
		require.NotEmpty(t, chain.Faults)
		assert.Contains(t, chain.Faults[0].Detail, fault)
		assert.Less(t, chain.Offset, int64(1<<20))
	}
}

func TestEntryWithTooManyItemsIsRefusedWithoutBeingParsed(t *testing.T) {
	body := `{"seq":2,"prev":"","op":"append","frames":[{}` + strings.Repeat(",{}", 5<<20) + "]"
	line := []byte(body + `,"hash":"` + archive.HexSum([]byte(body)) + `"}`)
	assert.Less(t, allocatedBy(func() {
		_, err := archive.ParseEntry(line)
		assert.Error(t, err)
	}), uint64(1<<20))
}
