package aos

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
)

// MaxPageSize is the most bytes that one page may hold.
const MaxPageSize = 256 << 20

var errPageTooLarge = fmt.Errorf("a page is larger than the limit of %d MiB", MaxPageSize>>20)

// A body of unknown length is read in pieces that grow between these sizes.
const (
	smallestPiece = 4 << 10
	largestPiece  = 1 << 20
)

// readBody reads a reply whole, unless it has more bytes than limit.
func readBody(reply *http.Response, limit int64) ([]byte, error) {
	if reply.StatusCode != http.StatusOK {
		// The status says what matters, even if its explanation breaks off.
		body, _ := io.ReadAll(io.LimitReader(reply.Body, 64<<10))
		return body, nil
	}
	if reply.ContentLength > limit {
		return nil, errPageTooLarge
	}
	// One buffer that doubles would allocate four times the limit to refuse a page.
	var pieces [][]byte
	var total int64
	for size := max(reply.ContentLength+1, smallestPiece); ; size = min(2*size, largestPiece) {
		piece := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
		// Unlike io.ReadFull, this tells a body that ends from one that breaks off.
		read, err := piece.ReadFrom(io.LimitReader(reply.Body, size))
		if err != nil {
			return nil, err
		}
		total += read
		if total > limit {
			return nil, errPageTooLarge
		}
		pieces = append(pieces, piece.Bytes())
		if read < size {
			break
		}
	}
	if len(pieces) == 1 {
		return pieces[0], nil
	}
	return bytes.Join(pieces, nil), nil
}
