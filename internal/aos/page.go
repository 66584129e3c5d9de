package aos

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/config/secret"
)

// MaxPageRecords is the most records that one page may hold. Each takes some
// memory however short it is, so MaxPageSize alone is no bound.
const MaxPageRecords = 100_000

var errTooManyRecords = fmt.Errorf("a page holds more than the limit of %d records", MaxPageRecords)

// maxOtherMembers bounds Page.OtherMembers.
const maxOtherMembers = 32

// Page is one reply of the API.
type Page struct {
	Records []audit.Record
	// ServerTime is the server's clock as it replied, if ClockKnown, and else the local one.
	ServerTime time.Time
	// ClockKnown is false where the reply had no usable Date header.
	ClockKnown bool
	// Link is how the page leads to the next one, or empty on the last.
	Link LinkForm
	// OtherMembers names the first few members of the reply that are not documented.
	OtherMembers []string

	nextLink, skipToken string
	envelope            envelope
	release             func()
}

// Release ends the page's turn among the requests. Until then it counts towards
// their caps, which so bound the pages in memory too. Call it before making
// another request from within Pages, which otherwise calls it for you.
func (p Page) Release() {
	if p.release != nil {
		p.release()
	}
}

// More reports whether the answer goes on: Pages then yields another page, or an error.
func (p Page) More() bool { return p.nextLink != "" || p.Link != "" }

// readPage is parsePage for a page that must not say that it failed.
func readPage(identity audit.Identity, body []byte, secrets ...secret.Text) (Page, error) {
	page, err := parsePage(identity, body)
	var failed *Error
	member := page.envelope.saysFailed(len(page.Records))
	switch {
	case errors.Is(err, errNoPage):
		failed = pageFailure(Transient, "%w", err)
	case err != nil:
		return Page{}, err
	case member != "":
		failed = pageFailure(Transient, "the API answered 200 OK, but its member %q says that it failed", secret.Quotable(member, secrets...))
	case len(page.Records) == 0 && page.envelope.misplaced != "":
		return Page{}, pageFailure(Transient, "the API's reply is not the documented JSON: its records are in %q, not in data",
			secret.Quotable(page.envelope.misplaced, secrets...))
	default:
		return page, nil
	}
	failed.quoted, failed.Trace = explanation(body, secrets...)
	return Page{}, failed
}

var errNoPage = errors.New("it has neither data nor nextLink")

func parsePage(identity audit.Identity, body []byte) (Page, error) {
	var page Page
	var documented bool
	scanner := identity.Scanner(bytes.TrimPrefix(body, byteOrderMark))
	err := scanner.Object(func(name string) error {
		// A change of letter case must not make records vanish.
		isData, isLink := strings.EqualFold(name, "data"), strings.EqualFold(name, "nextLink")
		documented = documented || isData || isLink
		if isData && scanner.Peek() != 'n' {
			return page.readRecords(scanner, len(body))
		}
		value, err := scanner.Value()
		switch {
		case err != nil || isData:
			return err
		case isLink:
			var link string
			if json.Unmarshal(value, &link) != nil {
				return errors.New("nextLink is not a string")
			}
			// A repeat that is empty must not end the query early.
			page.nextLink = cmp.Or(strings.TrimSpace(link), page.nextLink)
		default:
			page.readOther(name, value)
		}
		return nil
	})
	if err == nil {
		err = scanner.End()
	}
	if err == nil && !documented && page.skipToken == "" && len(page.OtherMembers) > 0 {
		err = errNoPage
	}
	switch {
	case errors.Is(err, audit.ErrTooDeep):
		return Page{}, pageFailure(QueryFailed, "a page is beyond the limit for nesting: %w", err)
	case errors.Is(err, errTooManyRecords):
		return Page{}, pageFailure(QueryFailed, "%w", err)
	case err != nil:
		return Page{}, pageFailure(Transient, "the API's reply is not the documented JSON: %w", err)
	}
	return page, nil
}

func (p *Page) readRecords(scanner *audit.Scanner, pageBytes int) error {
	const usualRecordBytes = 450
	p.Records = slices.Grow(p.Records, min(pageBytes/usualRecordBytes, 10_000))
	return scanner.Array(func() error {
		if len(p.Records) == MaxPageRecords {
			return errTooManyRecords
		}
		record, err := scanner.Record()
		p.Records = append(p.Records, record)
		return err
	})
}

func (p *Page) readOther(name string, value []byte) {
	if len(p.OtherMembers) < maxOtherMembers {
		p.OtherMembers = append(p.OtherMembers, name)
	}
	if plainName(name) != "skiptoken" || value[0] == '{' || value[0] == '[' {
		p.envelope.read(name, value, 0)
	} else if !isBlank(value) {
		p.skipToken = textOf(value)
	}
}
