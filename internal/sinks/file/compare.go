package file

import (
	"bytes"
	"errors"
	"io"
	"math"
)

// comparison is what stands at a mark's offset in some file.
type comparison struct {
	// anchored is set where the bytes before the offset are the marked ones.
	anchored bool
	// matched is how many bytes from the offset on are the expected ones.
	matched int
	// atEnd is set where nothing follows those.
	atEnd bool
}

func compareFile(file io.ReaderAt, share *share) (comparison, error) {
	start := anchorStart(share.mark.Offset)
	return compare(io.NewSectionReader(file, start, math.MaxInt64-start), share)
}

// compare reads content from the start of the share's anchor.
func compare(content io.Reader, share *share) (comparison, error) {
	offset, expected := share.mark.Offset, share.expected()
	anchor, err := io.ReadAll(io.LimitReader(content, offset-anchorStart(offset)))
	if err != nil || !bytes.Equal(sum(anchor), share.mark.Anchor) {
		return comparison{}, err
	}
	found := comparison{anchored: true}
	chunk := make([]byte, min(len(expected)+1, 64<<10))
	for {
		n, err := content.Read(chunk)
		same := commonPrefix(chunk[:n], expected[found.matched:])
		found.matched += same
		switch {
		case same < n:
			return found, nil
		case errors.Is(err, io.EOF):
			found.atEnd = true
			return found, nil
		case err != nil:
			return comparison{}, err
		}
	}
}

func commonPrefix(a, b []byte) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}

// lineStart returns n, moved back to the start of its line in text.
func lineStart(text []byte, n int) int { return bytes.LastIndexByte(text[:n], '\n') + 1 }

// lineEnd returns n, moved on to the end of its line in text if it lies inside one.
func lineEnd(text []byte, n int) int {
	if lineStart(text, n) == n {
		return n
	}
	return n + bytes.IndexByte(text[n:], '\n') + 1
}
