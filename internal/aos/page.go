package aos

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/audit"
)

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
