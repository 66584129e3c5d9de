package aos

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/audit"
)

// MaxPageSize is the most bytes that one page may hold.
const MaxPageSize = 256 << 20

var errPageTooLarge = fmt.Errorf("a page is larger than the limit of %d MiB", MaxPageSize>>20)

// Page is one reply of the API.
type Page struct {
	Records []audit.Record
	// ServerTime is the server's clock as it replied.
	ServerTime time.Time

	nextLink string
	release  func()
}

// Release ends the page's turn among the requests. Until then it counts towards
// their caps, which so bound the pages in memory too. Call it before making
// another request from within Pages, which otherwise calls it for you.
func (p Page) Release() {
	if p.release != nil {
		p.release()
	}
}

// More reports whether another page follows.
func (p Page) More() bool { return p.nextLink != "" }

func readBody(reply *http.Response) ([]byte, error) {
	if reply.StatusCode != http.StatusOK {
		// The status says what matters, even if its explanation breaks off.
		body, _ := io.ReadAll(io.LimitReader(reply.Body, 64<<10))
		return body, nil
	}
	if reply.ContentLength > MaxPageSize {
		return nil, errPageTooLarge
	}
	body := bytes.NewBuffer(make([]byte, 0, max(reply.ContentLength, 0)+bytes.MinRead))
	if _, err := body.ReadFrom(io.LimitReader(reply.Body, MaxPageSize+1)); err != nil {
		return nil, err
	}
	if body.Len() > MaxPageSize {
		return nil, errPageTooLarge
	}
	return body.Bytes(), nil
}

func parsePage(tenantID string, body []byte) (Page, error) {
	var page Page
	var documented, other bool
	scanner := audit.NewScanner(tenantID, bytes.TrimPrefix(body, []byte("\ufeff")))
	err := scanner.Object(func(name string) error {
		// A change of letter case must not make records vanish.
		isData, isLink := strings.EqualFold(name, "data"), strings.EqualFold(name, "nextLink")
		documented, other = documented || isData || isLink, other || !isData && !isLink
		if isData && scanner.Peek() != 'n' {
			const usualRecordBytes = 450
			page.Records = slices.Grow(page.Records, min(len(body)/usualRecordBytes, 10_000))
			return scanner.Array(func() error {
				record, err := scanner.Record()
				page.Records = append(page.Records, record)
				return err
			})
		}
		value, err := scanner.Value()
		if err != nil || !isLink {
			return err
		}
		var link string
		if json.Unmarshal(value, &link) != nil {
			return errors.New("nextLink is not a string")
		}
		// A repeat that is empty must not end the query early.
		page.nextLink = cmp.Or(strings.TrimSpace(link), page.nextLink)
		return nil
	})
	if err == nil {
		err = scanner.End()
	}
	switch {
	case errors.Is(err, audit.ErrTooDeep):
		return Page{}, failure(QueryFailed, "a page is beyond the limit for nesting: %w", err)
	case err != nil:
		return Page{}, failure(Transient, "the API's reply is not the documented JSON: %w", err)
	case other && !documented:
		return Page{}, failure(Transient, "the API's reply is not the documented JSON: it has neither data nor nextLink")
	}
	return page, nil
}
