package simulator

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	maxSpan = 7 * 24 * time.Hour
	// keptQueries bounds the memory of a long run. Older skipTokens are refused.
	keptQueries = 1 << 16
)

// query is a request for a first page, remembered for the pages that follow.
type query struct {
	id                  uint64
	clientID            string
	opened              time.Time
	parameters          url.Values
	start, end          time.Time
	products, locations []string

	mu       sync.Mutex
	selected bool
	version  uint64 // of the store, at the time
	matches  timeline
}

func parseQuery(parameters url.Values) (*query, error) {
	start, startErr := time.Parse(time.RFC3339, parameters.Get("startTime"))
	end, endErr := time.Parse(time.RFC3339, parameters.Get("endTime"))
	switch {
	case startErr != nil || endErr != nil:
		return nil, errors.New("startTime and endTime are required, in ISO 8601")
	case end.Before(start):
		return nil, errors.New("endTime lies before startTime")
	case end.Sub(start) > maxSpan:
		return nil, errors.New("startTime and endTime may be at most 7 days apart")
	}
	return &query{
		opened:     time.Now(),
		parameters: parameters,
		start:      start,
		end:        end,
		products:   filterValues(parameters["productTypes"]),
		locations:  filterValues(parameters["geoLocations"]),
	}, nil
}

// filterValues accepts both repeated parameters and lists with commas.
func filterValues(parameters []string) []string {
	return strings.FieldsFunc(strings.Join(parameters, ","), func(r rune) bool { return r == ',' })
}

// page returns the records from an offset on, and whether more follow. The
// request's number decides the order of RandomTies.
func (q *query) page(all holdings, b *Behaviour, offset, request int) (timeline, bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.selected || b.OffsetPaging && q.version != all.version {
		q.selected, q.version, q.matches = true, all.version, q.selectFrom(all.timeline, b)
	}
	total := len(q.matches)
	end := min(total, cmp.Or(b.Cap, total))
	from := min(offset, end)
	to := min(from+cmp.Or(b.PageSize, DefaultPageSize), end)
	part := func(from, to int) timeline {
		switch {
		case b.Order == Unordered || b.Ties == StableTies:
			return q.matches[from:to]
		case b.Ties == RandomTies:
			return q.matches.withTiesShuffled(from, to, b.Seed, request)
		}
		return q.matches.withTiesShuffled(from, to, b.Seed, offset)
	}
	if b.Order != NewestFirst {
		return part(from, to), to < end
	}
	page := slices.Clone(part(total-to, total-from))
	slices.Reverse(page)
	return page, to < end
}

func (q *query) selectFrom(all timeline, b *Behaviour) timeline {
	matches := all.between(q.start, q.end, b.Bounds)
	if b.AppearAfter > 0 {
		matches = matches[:matches.firstAfter(b.now().Add(-b.AppearAfter))]
	}
	if b.Reach > 0 {
		matches = matches[matches.firstFrom(b.now().Add(-b.Reach)):]
	}
	if len(q.products)+len(q.locations) > 0 || b.Hide != nil || b.Owns != nil {
		now := b.now()
		matches = slices.DeleteFunc(slices.Clone(matches), func(r *storedRecord) bool {
			return !b.passes(q.products, r.Product) || !b.passes(q.locations, r.GeoLocation) ||
				b.Hide != nil && b.Hide(r.Record, now) || b.Owns != nil && !b.Owns(q.clientID, r.Record)
		})
	}
	if b.Order == Unordered {
		// A rank that depends on the record alone keeps the order between pages.
		rank := func(r *storedRecord) uint64 { return rand.NewPCG(r.serial, b.Seed^q.id).Uint64() }
		matches = slices.Clone(matches)
		slices.SortFunc(matches, func(x, y *storedRecord) int { return cmp.Compare(rank(x), rank(y)) })
	}
	if b.ProductCap > 0 {
		return b.capEachProduct(matches)
	}
	return matches
}

// capEachProduct keeps the records that would be sent first.
func (b *Behaviour) capEachProduct(matches timeline) timeline {
	kept, counts := slices.Clone(matches), map[string]int{}
	if b.Order == NewestFirst {
		slices.Reverse(kept)
	}
	kept = slices.DeleteFunc(kept, func(r *storedRecord) bool {
		product := r.Product
		if !bytes.Contains(r.JSON, []byte(`"product":`)) {
			product = ""
		}
		counts[product]++
		return counts[product] > b.ProductCap
	})
	if b.Order == NewestFirst {
		slices.Reverse(kept)
	}
	return kept
}

func (b *Behaviour) passes(filter []string, value string) bool {
	if len(filter) == 0 || b.IgnoreFilters {
		return true
	}
	if b.FirstFilterValueOnly {
		filter = filter[:1]
	}
	return slices.Contains(filter, value)
}

// position is a page of a query: what a skipToken stands for.
type position struct {
	query  *query
	page   int // from 1
	offset int
}

// skipToken holds characters that are damaged by escaping them twice or not at all.
func (p position) skipToken() string {
	return "+/" + base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%d %d %d", p.query.id, p.page, p.offset))
}

type queryTable struct {
	mu     sync.Mutex
	lastID uint64
	open   map[uint64]*query
}

// ExpireSkipTokens makes the server refuse every skipToken given out so far.
func (s *Server) ExpireSkipTokens() {
	s.queries.mu.Lock()
	defer s.queries.mu.Unlock()
	clear(s.queries.open)
}

// locate finds the page that a request asks for, and opens a query if it is a first one.
func (t *queryTable) locate(clientID string, parameters url.Values, b *Behaviour) (position, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if parameters.Has("skipToken") {
		return t.resume(clientID, parameters.Get("skipToken"), b)
	}
	q, err := parseQuery(parameters)
	if err != nil {
		return position{}, err
	}
	if b.RefuseBeyondReach && q.start.Before(b.now().Add(-b.Reach)) {
		return position{}, errors.New("startTime lies before the oldest record that is kept")
	}
	if t.open == nil {
		t.open = map[uint64]*query{}
	}
	t.lastID++
	q.id, q.clientID = t.lastID, clientID
	t.open[q.id] = q
	delete(t.open, q.id-keptQueries)
	return position{query: q, page: 1}, nil
}

func (t *queryTable) resume(clientID, skipToken string, b *Behaviour) (position, error) {
	refused := errors.New("the skipToken is invalid or has expired")
	text, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(skipToken, "+/"))
	if err != nil {
		return position{}, refused
	}
	var id uint64
	var p position
	if _, err := fmt.Sscanf(string(text), "%d %d %d", &id, &p.page, &p.offset); err != nil || p.offset < 0 {
		return position{}, refused
	}
	p.query = t.open[id]
	if p.query == nil || p.query.clientID != clientID ||
		b.SkipTokenLifetime > 0 && time.Since(p.query.opened) > b.SkipTokenLifetime {
		return position{}, refused
	}
	return p, nil
}
