package aos

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
)

// MaxPageSize is the most bytes that one page may hold, once it is decompressed.
const MaxPageSize = 256 << 20

var errPageTooLarge = fmt.Errorf("a page is larger than the limit of %d MiB", MaxPageSize>>20)

// A body of unknown length is read in pieces that grow between these sizes.
const (
	smallestPiece = 4 << 10
	largestPiece  = 1 << 20
)

// spillAfter is about how much of a body is held in memory while it may yet turn
// out too large. An ordinary page is far smaller.
const spillAfter = 4 << 20

// readBody reads a reply whole, unless it has more bytes than limit.
func readBody(reply *http.Response, limit int64) ([]byte, error) {
	if reply.StatusCode != http.StatusOK {
		// The status says what matters, even if its explanation breaks off.
		body, _ := io.ReadAll(io.LimitReader(reply.Body, 64<<10))
		return body, nil
	}
	// net/http gives no length for a body that it decompresses.
	if reply.ContentLength > limit {
		return nil, errPageTooLarge
	}
	var pieces [][]byte
	var total int64
	for size := max(reply.ContentLength+1, smallestPiece); total < spillAfter; size = min(2*size, largestPiece) {
		piece, err := readPiece(reply.Body, size, nil)
		if err != nil {
			return nil, err
		}
		total += int64(len(piece))
		pieces = append(pieces, piece)
		switch {
		case total > limit:
			return nil, errPageTooLarge
		case int64(len(piece)) == size:
		case len(pieces) == 1:
			return piece, nil
		default:
			return bytes.Join(pieces, nil), nil
		}
	}
	return readRest(reply.Body, pieces, total, limit)
}

// readRest spills what follows the pieces, which have total bytes, and takes
// memory for the whole body only once that is known to be within the limit.
func readRest(body io.Reader, pieces [][]byte, total, limit int64) ([]byte, error) {
	rest := newSpill()
	defer rest.close()
	var piece []byte
	for more := true; more; more = len(piece) == largestPiece {
		var err error
		piece, err = readPiece(body, largestPiece, piece)
		if err != nil {
			return nil, err
		}
		total += int64(len(piece))
		if total > limit {
			return nil, errPageTooLarge
		}
		rest.add(piece)
	}
	whole := make([]byte, 0, total)
	for _, piece := range pieces {
		whole = append(whole, piece...)
	}
	return rest.appendTo(whole)
}

// readPiece reads size bytes, or fewer where the body ends. It reuses the buffer, which may be nil.
func readPiece(body io.Reader, size int64, buffer []byte) ([]byte, error) {
	if buffer == nil {
		buffer = make([]byte, 0, size+bytes.MinRead)
	}
	piece := bytes.NewBuffer(buffer[:0])
	// Unlike io.ReadFull, this tells a body that ends from one that breaks off.
	_, err := piece.ReadFrom(io.LimitReader(body, size))
	return piece.Bytes(), err
}
