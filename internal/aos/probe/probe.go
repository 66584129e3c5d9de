// Package probe asks a live API what its documentation leaves open.
//
// It only reads, and its report holds no value from any record, so that the
// report can go into a bug report.
package probe

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/retry"
)

// MaxRequests is how many requests a tenant's probe may make, tokens and retries included.
const MaxRequests = 60

const (
	day = 24 * time.Hour
	// retryBudget is long enough for a short pause, but not for a used-up quota.
	retryBudget = 10 * time.Second
	attempts    = 2
)

var errRequestLimit = fmt.Errorf("it has made its %d requests", MaxRequests)

// Tenant is what a probe needs of one.
type Tenant struct {
	Name string
	API  aos.Config
	// Filter keeps the probe to records that the config allows.
	Filter aos.Filter
}

type prober struct {
	Report
	client *aos.Client
	filter aos.Filter
	// now is the API's time when the probe began.
	now   time.Time
	stats recordStats
	// stop ends all asking, with the reason.
	stop context.CancelCauseFunc
}

// Run probes one tenant.
func Run(ctx context.Context, pool *aos.Pool, tenant Tenant) Report {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	p := &prober{filter: tenant.Filter, stop: stop, Report: Report{
		Name: tenant.Name, Link: Unknown, Order: Unknown, Ties: Unknown, Edges: Unknown, TimePrecision: Unknown, ProductFilter: Unknown,
		PageMembers: []string{}, Unhandled: []string{},
	}}
	// Requests are made one at a time, so none is under way when the last one ends.
	tenant.API.OnReply = func(int) {
		p.Requests++
		if p.Requests == MaxRequests {
			stop(errRequestLimit)
		}
	}
	// The client's log would quote the API, which may quote a record.
	p.client = pool.NewClient(tenant.API, zap.NewNop())

	p.askTheTime(ctx)
	if sample := p.takeSample(ctx); len(sample.records) > 0 {
		p.Order = orderOf(sample.records)
		p.askEdges(ctx, sample)
		p.askTies(ctx, sample)
		p.askCap(ctx, sample)
		p.askFilter(ctx, sample)
	}
	p.askReach(ctx)
	p.stats.report(&p.Report)
	if err := context.Cause(ctx); err != nil && !errors.Is(err, errRequestLimit) {
		p.Error = describe(err)
	}
	return p.Report
}

// answer is the start of a query's answer, or all of it.
type answer struct {
	query   aos.Query
	records []seenRecord
	pages   int
	whole   bool
	err     error
}

// seenRecord is all that is kept of a record.
type seenRecord struct {
	id      audit.Fingerprint
	at      time.Time
	product string // its code for the filter, if known
	// productName is as audit.Record has it.
	productName string
}

func (a answer) has(record seenRecord) bool {
	return slices.ContainsFunc(a.records, func(s seenRecord) bool { return s.id == record.id })
}

func (p *prober) query(from, to time.Time) aos.Query {
	return aos.Query{From: from, To: to, Filter: p.filter, Attempts: attempts}
}

// read takes pages until enough is true of them, or it has read maxPages.
func (p *prober) read(ctx context.Context, query aos.Query, maxPages int, enough func(answer) bool) answer {
	a := answer{query: query}
	for page, err := range p.client.Pages(ctx, query, retry.NewBudget(retryBudget)) {
		a.err = err
		if err != nil {
			if kind := aos.KindOf(err); kind == aos.TenantFailed || kind == aos.Throttled {
				p.stop(err)
			}
			break
		}
		p.notePage(page)
		for _, record := range page.Records {
			a.records = append(a.records, seenRecord{record.Fingerprint, record.Time, p.stats.add(record, query), record.Product})
		}
		a.pages++
		// The failure that follows an unknown link costs no request, and names its member.
		a.whole = !page.More()
		if page.Link != aos.UnknownLink && (a.pages == maxPages || enough(a)) {
			break
		}
	}
	return a
}

// ask is read for a query that the program itself might make, so must not fail.
func (p *prober) ask(ctx context.Context, query aos.Query, maxPages int, enough func(answer) bool) answer {
	a := p.read(ctx, query, maxPages, enough)
	if a.err != nil && ctx.Err() == nil {
		p.unhandled("a query failed: %s", describe(a.err))
	}
	return a
}

func never(answer) bool       { return false }
func anyRecord(a answer) bool { return len(a.records) > 0 }

func (p *prober) notePage(page aos.Page) {
	if p.now.IsZero() {
		p.now = page.ServerTime.Truncate(time.Second)
		if page.ClockKnown {
			// A Date has lost its fraction.
			p.ClockSkewSeconds = new(int(math.Floor(time.Since(page.ServerTime).Seconds())))
		}
	}
	size := len(page.Records)
	p.LargestPage = max(p.LargestPage, size)
	for _, name := range page.OtherMembers {
		p.PageMembers = withName(p.PageMembers, printable(name))
	}
	if !page.More() {
		return
	}
	p.Link = string(page.Link)
	if page.Link == aos.UnknownLink {
		p.Link = NotFollowed
	}
	if size == 0 {
		p.EmptyPages = true
	} else if p.PageSize == nil || size > *p.PageSize {
		p.PageSize = &size
	}
}

func (p *prober) unhandled(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(p.Unhandled, text) {
		p.Unhandled = append(p.Unhandled, text)
	}
}

// describe quotes the API only where no record can have been involved.
func describe(err error) string {
	failed, ok := errors.AsType[*aos.Error](err)
	if !ok || failed.Kind == aos.TenantFailed || failed.Kind == aos.Throttled {
		return err.Error()
	}
	return failed.Unquoted()
}
