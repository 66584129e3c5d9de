package poller

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"iter"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/retry"
)

// entry is a record as the model holds it. Two with one name and printed time are identical.
type entry struct {
	// at is where the API files it, and printed the time that it shows, which may be zero.
	at, printed   time.Time
	name, product string
	// poison fails any page that holds it.
	poison bool
	// form is raised when the vendor changes this one record.
	form   int
	serial uint64
}

func entryAt(at time.Time, name string) entry {
	return entry{at: at, printed: at.Truncate(time.Second), name: name, product: "Portal"}
}

func (e entry) text(version int) string {
	return fmt.Sprintf(`"%s %d %s v%d"`, e.product, e.printed.Unix(), e.name, version+e.form)
}

type order int

const (
	oldestFirst order = iota
	newestFirst
	// unordered is another order for each query.
	unordered
)

type ties int

const (
	stableTies ties = iota
	randomTies
	tiesByOffset
)

// quirks answer what the vendor leaves open. The zero value is a well-behaved API.
type quirks struct {
	pageSize           int
	order              order
	ties               ties
	openStart, openEnd bool
	capAt, productCap  int
	// reach is how long records are kept. If refusesOld is set, a query beyond it gets a 400.
	reach      time.Duration
	refusesOld bool
	// shift is added to each time that is printed.
	shift time.Duration
	// dateAhead is added to the Date of each reply.
	dateAhead time.Duration
	// hides, if set, picks the records that a query does not show. salt is the same for all its pages.
	hides                func(e entry, salt uint64) bool
	down, empty, undated bool
	// healed is whether poison does no harm.
	healed bool
	// quota is the requests that each operation may make.
	quota int
	// version is part of each record, as a member that the vendor adds would be.
	version int
	// fails, if set, fails the queries that it names.
	fails func(aos.Query) bool
	// beforePage, if set, may add records or change quirks. It returns a failure, or nil.
	beforePage func(page int) error
}

// model is the API with no HTTP, and the two clocks. Its pages are offsets into
// what it holds at the time.
type model struct {
	mu sync.Mutex
	quirks
	dice    *rand.Rand
	entries []entry
	serials uint64
	// now is the API's clock, and the host's is hostAhead later.
	now       time.Time
	hostAhead time.Duration
	// skew is hostAhead as of the last reply.
	skew time.Duration
	// queries and requests are those of the operation under way.
	queries  []aos.Query
	requests int
}

func (m *model) add(entries ...entry) {
	for _, e := range entries {
		m.serials++
		e.serial = m.serials
		m.entries = append(m.entries, e)
	}
	slices.SortStableFunc(m.entries, func(a, b entry) int { return a.at.Compare(b.at) })
}

func (m *model) hostNow() time.Time {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.now.Add(m.hostAhead)
}

func (m *model) ClockSkew() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.skew
}

func (m *model) Pages(ctx context.Context, query aos.Query, _ *retry.Budget) iter.Seq2[aos.Page, error] {
	return func(yield func(aos.Page, error) bool) {
		var salt uint64
		for number, offset := 1, 0; ; number++ {
			page, err := m.page(ctx, query, number, offset, &salt)
			if !yield(page, err) || err != nil || !page.More() {
				return
			}
			offset += len(page.Records)
		}
	}
}

func (m *model) page(ctx context.Context, query aos.Query, number, offset int, salt *uint64) (aos.Page, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if ctx.Err() != nil {
		return aos.Page{}, context.Cause(ctx)
	}
	m.requests, m.skew = m.requests+1, m.hostAhead-m.dateAhead
	if number == 1 {
		m.queries, *salt = append(m.queries, query), m.dice.Uint64()
	}
	if span := query.To.Sub(query.From); span > aos.MaxSpan || span < 0 {
		panic(fmt.Sprintf("a query of %s", span))
	}
	if m.quota > 0 && m.requests > m.quota {
		return aos.Page{}, aos.NewFailure(aos.Throttled, "429", time.Minute)
	}
	if m.beforePage != nil {
		if err := m.beforePage(number); err != nil {
			return aos.Page{}, err
		}
	}
	if m.refusesOld && m.now.Sub(query.From) > m.reach {
		refusal := aos.NewFailure(aos.QueryFailed, "400", 0)
		refusal.Status = http.StatusBadRequest
		return aos.Page{}, refusal
	}
	matches := m.matches(query, *salt, offset)
	end := min(offset+cmp.Or(m.pageSize, 100), len(matches))
	matches, more := matches[min(offset, end):end], end < len(matches)
	if m.down || m.fails != nil && m.fails(query) || !m.healed && slices.ContainsFunc(matches, func(e entry) bool { return e.poison }) {
		return aos.Page{}, aos.NewFailure(aos.PageFailed, "500", 0)
	}
	page := aos.Page{ServerTime: m.now.Add(m.dateAhead).Truncate(time.Second), ClockKnown: true}
	if m.undated {
		page.ServerTime, page.ClockKnown, m.skew = m.now.Add(m.hostAhead), false, 0
	}
	for _, e := range matches {
		text := []byte(e.text(m.version))
		if !e.printed.IsZero() {
			e.printed = e.printed.Add(m.shift)
		}
		page.Records = append(page.Records, audit.Record{JSON: text, Fingerprint: sha256.Sum256(text), Time: e.printed, Product: e.product})
	}
	if more {
		page.Link = aos.URLLink
	}
	return page, nil
}

func (m *model) matches(query aos.Query, salt uint64, offset int) (matches []entry) {
	first, _ := slices.BinarySearchFunc(m.entries, query.From, func(e entry, t time.Time) int { return e.at.Compare(t) })
	for _, e := range m.entries[first:] {
		if m.empty || e.at.After(query.To) {
			break
		}
		outside := m.openStart && e.at.Equal(query.From) || m.openEnd && e.at.Equal(query.To) || m.reach > 0 && m.now.Sub(e.at) > m.reach
		if !outside && (query.Product == "" || query.Product == e.product) && (m.hides == nil || !m.hides(e, salt)) {
			matches = append(matches, e)
		}
	}
	switch {
	case m.order == unordered:
	case m.ties == randomTies:
		salt = m.dice.Uint64()
	case m.ties == tiesByOffset:
		salt = uint64(offset)
	}
	if m.order == unordered || m.ties != stableTies {
		slices.SortFunc(matches, func(a, b entry) int {
			if bySecond := cmp.Compare(a.at.Unix(), b.at.Unix()); bySecond != 0 && m.order != unordered {
				return bySecond
			}
			return cmp.Compare(rand.NewPCG(salt, a.serial).Uint64(), rand.NewPCG(salt, b.serial).Uint64())
		})
	}
	if m.order == newestFirst {
		slices.Reverse(matches)
	}
	if m.productCap > 0 {
		counts := map[string]int{}
		matches = slices.DeleteFunc(matches, func(e entry) bool {
			counts[e.product]++
			return counts[e.product] > m.productCap
		})
	}
	if m.capAt > 0 {
		matches = matches[:min(len(matches), m.capAt)]
	}
	return matches
}

// emptyAnswers hides every record from one query in so many.
func emptyAnswers(oneIn uint64) func(entry, uint64) bool {
	return func(_ entry, salt uint64) bool { return salt%oneIn == 0 }
}

// badReplica answers every other query, and lacks a tenth of the records.
func badReplica(e entry, salt uint64) bool { return salt%2 == 0 && e.serial%10 == 0 }

func hidden(r Range) func(entry, uint64) bool {
	return func(e entry, _ uint64) bool { return r.Holds(e.at) }
}

func absent(product string) func(entry, uint64) bool {
	return func(e entry, _ uint64) bool { return e.product == product }
}
