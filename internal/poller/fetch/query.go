package fetch

import (
	"context"
	"fmt"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/paging"
)

// maxFruitlessPages in a row with nothing new show that paging will never end.
const maxFruitlessPages = 1000

// visitor takes a page. It reports whether that held anything new, and whether to read on.
type visitor func(aos.Page) (anyNew, readOn bool, err error)

// query shows each page to visit, until that wants no more.
func (r *Reader) query(ctx context.Context, query aos.Query, visit visitor) error {
	if err := r.Destination.Ready(ctx); err != nil {
		return err
	}
	fruitless := 0
	for page, err := range r.Source.Pages(ctx, query, r.RetryBudget) {
		if err != nil {
			return err
		}
		r.OnPage(page)
		anyNew, readOn, err := visit(page)
		page.Release()
		if err != nil || !readOn || !page.More() {
			return err
		}
		fruitless++
		if anyNew {
			fruitless = 0
		}
		if fruitless >= maxFruitlessPages {
			return aos.NewQueryFailure(fmt.Sprintf("the API sent %d pages in a row with nothing new, so its pages would never end", maxFruitlessPages))
		}
		if err := r.Destination.Ready(ctx); err != nil {
			return err
		}
	}
	return nil
}

// Peek shows a query's first pages to found, until that reports true. It stores nothing.
func (r *Reader) Peek(ctx context.Context, asked coverage.Range, filter coverage.Filter, found func([]audit.Record) bool) (ok bool, err error) {
	const maxPages = 32
	pages := 0
	err = r.query(ctx, Window{Range: asked, filter: filter, attempts: 3}.query(), func(page aos.Page) (anyNew, readOn bool, err error) {
		ok = found(page.Records)
		pages++
		return true, !ok && pages < maxPages, nil
	})
	return ok, err
}

// Measure counts the answer of one query, and stores nothing. With an error it returns the pages so far.
func (r *Reader) Measure(ctx context.Context, asked coverage.Range, filter coverage.Filter) (*paging.Answer, error) {
	answer := paging.NewAnswer(asked)
	err := r.query(ctx, Window{Range: asked, filter: filter, attempts: 3}.query(), func(page aos.Page) (anyNew, readOn bool, err error) {
		return answer.AddPage(page.Records), true, nil
	})
	return answer, err
}
