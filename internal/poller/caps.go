package poller

import (
	"context"
	"iter"
	"slices"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/poller/fetch"
	"auditshipper/internal/poller/paging"
)

const (
	// SmallestCap is the smallest answer that is checked for having been cut off.
	SmallestCap = paging.SmallestCap
	// maxCaps bounds how many a tenant's state keeps, since an API that is only unsteady can suggest many.
	maxCaps = 8
)

// noteSize notes a large answer's sizes. With check set, it has the answer checked if that turns out to be the largest.
func (o *operation) noteSize(result *fetch.Result, check bool) {
	if result.Answer.Len() < SmallestCap {
		return
	}
	sizes, repeats, now := result.Sizes, result.Answer.Repeats(), o.clock.now().past()
	o.change(func(t *checkpoint.Tenant) { t.Peaks.Note(sizes, repeats, now) })
	if !check || result.Range.Span() <= time.Second {
		return
	}
	answer := checkpoint.Answer{
		Range: result.Range, Filter: result.Filter, Sizes: sizes,
		Top: result.TopProduct, Pages: result.Answer.Pages(), Cuts: result.CutsThroughTop(),
	}
	o.hasLargeAnswer = true
	o.change(func(t *checkpoint.Tenant) { t.NoteAnswer(answer) })
}

// suspects yields the largest answer by each size, with the index of that size. Of several
// that are equal it yields two, since one may be whole at just the size of the cap.
func suspects(t *checkpoint.Tenant) iter.Seq2[checkpoint.Answer, int] {
	return func(yield func(checkpoint.Answer, int) bool) {
		for i, largest := range t.LargestSizes() {
			equal := slices.DeleteFunc(slices.Clone(t.Largest), func(a checkpoint.Answer) bool { return a.Sizes[i].Returned < max(largest, SmallestCap) })
			for _, a := range equal[:min(len(equal), 2)] {
				if !yield(a, i) {
					return
				}
			}
		}
	}
}

// checkCaps reads the largest answers again in halves. If those hold more, the API has a
// cap, and every answer that reached it becomes a gap, which is then read in parts.
func (o *operation) checkCaps(ctx context.Context) error {
	for o.hasLargeAnswer || len(o.state.Largest) > 0 {
		if err := o.commit(); err != nil || len(o.state.Largest) == 0 || !sameQueries(o.state.Scope, o.tenant.scope()) {
			return err
		}
		var err error
		if halves := o.uncheckedHalves(); len(halves) > 0 {
			err = o.readHalves(ctx, halves)
		} else {
			err = o.judgeLargest(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// uncheckedHalves splits long halves further, since nothing else runs meanwhile and workers would be idle.
func (o *operation) uncheckedHalves() (parts []fetch.Window) {
	wanted, pages := map[coverage.Filter]coverage.Set{}, 0
	var cuts []time.Time
	for a := range suspects(&o.state) {
		wanted[a.Filter] = wanted[a.Filter].With(coverage.SetOf(a.Range).Without(a.Checked...)...)
		cuts = slices.Concat(cuts, a.Cuts, []time.Time{a.From, a.To})
		pages = max(pages, a.Pages)
	}
	halves := o.unread(func(filter coverage.Filter) coverage.Set { return wanted[filter] }, cuts...)
	for _, half := range halves {
		workers := min(o.tenant.API.Concurrency, pages) / len(halves)
		if o.saveRequests {
			workers = 1
		}
		parts = append(parts, half.ShareOut(workers)...)
	}
	return parts
}

func (o *operation) readHalves(ctx context.Context, halves []fetch.Window) error {
	counted := paging.Union{}
	checked := func(r Range, filter coverage.Filter, half *paging.Answer) {
		repeats := counted.Add(half)
		o.change(func(t *checkpoint.Tenant) {
			for i := range t.Largest {
				a := &t.Largest[i]
				if a.Filter != filter || !coverage.SetOf(a.Range).Without(a.Checked...).Covers(r) {
					continue
				}
				a.Checked = a.Checked.With(r)
				for k, size := range half.SizesAsPartOf(a.Range, a.Top) {
					a.Sizes[k].InParts += size - repeats
				}
			}
		})
	}
	unanswered := func(r Range, filter coverage.Filter) { checked(r, filter, paging.NewAnswer(r)) }
	return o.read(ctx, halves, pass{
		rereads: true, skipCapCheck: true,
		onGap: unanswered, onRefused: func(gap coverage.Gap) { unanswered(gap.Range, gap.Filter) },
		onRead: func(result *fetch.Result) error {
			checked(result.Range, result.Filter, result.Answer)
			return nil
		},
	})
}

func (o *operation) judgeLargest(ctx context.Context) error {
	var caps []int
	judged := o.state.LargestSizes()
	for a, i := range suspects(&o.state) {
		// A product whose records all lie in one busy second has that second's size, which must not
		// pass for a cap, and so make the second a gap, where other products were cut off too.
		if len(a.Cuts) > 1 && a.Sizes[0].CutOff() > a.Sizes[1].CutOff() {
			i = 0
		}
		size := a.Sizes[i]
		if size.CutOff() <= 0 || slices.Contains(caps, size.Returned) || o.hasGrown(ctx, a, i) {
			continue
		}
		caps = append(caps, size.Returned)
	}
	if caps != nil {
		// A cap on the whole answer also looks like one on a product, and the other way round.
		o.log.Warn("the API has cut an answer off without saying so. From now on, an answer is asked for in parts if it has one of these numbers of records, in all or of one product",
			zap.Ints("records", caps))
	}
	var cutOff coverage.Gaps
	for _, a := range o.state.Largest {
		if a.Sizes.Reach(caps) {
			cutOff = cutOff.With(coverage.Gap{Range: a.Range, Filter: a.Filter, Reason: "the API cut its answer off"})
		}
	}
	for _, gap := range cutOff {
		o.noteGap(gap)
	}
	o.change(func(t *checkpoint.Tenant) {
		t.Caps = append(t.Caps, caps...)
		t.Largest = slices.DeleteFunc(t.Largest, func(a checkpoint.Answer) bool {
			return a.Sizes[0].Returned <= judged[0] && a.Sizes[1].Returned <= judged[1]
		})
	})
	if err := o.commit(); err != nil {
		return err
	}
	return o.retryGaps(ctx, cutOff)
}

// hasGrown asks for the whole answer once more. If it now holds as much as its parts, records
// have arrived, and there is no cap.
func (o *operation) hasGrown(ctx context.Context, a checkpoint.Answer, size int) bool {
	// After a failure the size so far decides, since a cap that is wrongly believed costs only requests.
	again, _ := o.reader.Measure(ctx, a.Range, a.Filter)
	return again.Sizes(a.Top)[size] >= a.Sizes[size].InParts
}
