package poller

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

var (
	errPagingMoved = aos.NewQueryFailure("the API's pages keep repeating records, so they may be skipping others")
	// errFiledElsewhere ends an inquiry into a second that does not bring what was seen in it.
	errFiledElsewhere = errors.New("a record is not filed under its time")
)

// maxEmptyAnswers in a row are taken for passing faults, before an inquiry believes them.
const maxEmptyAnswers = 8

const contradiction = "its records fill more than a page, and no two of the API's answers show how many of each there are"

// answerQuestions asks again about the records that stood on more than one page,
// and corrects the counts in seen.
//
// Where ties have no fixed order, each such repeat hides another record of its
// second. Where it is a record that arrived meanwhile that is hidden, it can be
// anywhere in the window, which gives errPagingMoved.
func (f *fetch) answerQuestions(ctx context.Context, seen *answer) error {
	if seen.questions == 0 {
		return nil
	}
	bySecond := map[int32]*inquiry{}
	// misfiled holds the seconds that no shorter range than the window can be trusted to bring.
	misfiled := map[int32]bool{}
	for _, s := range seen.seen {
		if s.inQuestion() && s.second == astray {
			misfiled[astray] = true
		} else if s.inQuestion() && seen.within(s.second) && bySecond[s.second] == nil {
			bySecond[s.second] = newInquiry()
		}
	}
	for prefix, s := range seen.seen {
		if q := bySecond[s.second]; q != nil {
			q.begin(prefix, s)
		}
	}
	for _, second := range slices.Sorted(maps.Keys(bySecond)) {
		q, r := bySecond[second], coverage.SecondOf(seen.timeOf(second))
		err := f.inquire(ctx, q, r, &widener{second: r}, r.Holds, seen)
		switch {
		case errors.Is(err, errFiledElsewhere):
			misfiled[second] = true
		case err != nil:
			return err
		case q.length < q.firstLength && f.window.Span() > time.Second:
			return errPagingMoved
		}
	}
	if len(misfiled) == 0 {
		return nil
	}
	q := newInquiry()
	q.ofWindow, q.costly = true, seen.pages > cheapPages
	for prefix, s := range seen.seen {
		if misfiled[s.second] {
			q.begin(prefix, s)
		}
	}
	return f.inquire(ctx, q, f.window.Range, newSplitter(seen, q.firstLength), func(t time.Time) bool { return misfiled[seen.secondOf(t)] }, seen)
}

// mover asks for a range in ever other ways, so that its pages break at other records.
type mover interface {
	// ranges are the queries that make up the next answer.
	ranges() []Range
	// mostPages is 0, unless they reach beyond the range and may be given up.
	mostPages() int
	// distorts reports whether the way of asking has changed what the answer holds.
	distorts(*reply) bool
	// heard follows an answer, and missed queries that failed or were of no use.
	heard(*reply)
	missed(failed bool)
}

// inquire asks for r until the inquiry has a verdict on the records whose times it
// wants, or else leaves a doubt.
func (f *fetch) inquire(ctx context.Context, q *inquiry, r Range, way mover, wants func(time.Time) bool, seen *answer) error {
	for empty := 0; !q.over(); {
		heard, wider := newReply(f.window.Range), way.mostPages() > 0
		var err error
		for _, part := range way.ranges() {
			if err == nil {
				err = f.ask(ctx, part, wants, way.mostPages(), seen, heard)
			}
		}
		switch {
		case stopsAll(err) || err != nil && !wider && aos.KindOf(err) != aos.PagingRefused:
			return err
		case err != nil || way.distorts(heard):
			q.miss(err != nil)
			way.missed(err != nil)
			continue
		case heard.total == 0 && empty < maxEmptyAnswers:
			empty++
			continue
		case !q.ofWindow && heard.questions == 0 && q.lacksAny(heard):
			return errFiledElsewhere
		}
		empty = 0
		believed := q.hear(heard)
		if maps.Copy(seen.seen, q.bounds); believed {
			return f.believe(q, heard, seen)
		}
		way.heard(heard)
	}
	maps.Copy(seen.seen, q.bounds) // Even if no answer came, a repeat must not raise its day's count.
	f.doubts = f.doubts.With(coverage.Gap{Range: r, Filter: f.window.filter, Reason: contradiction})
	return nil
}

// believe stores as many copies of each repeat as the answer held, unless the
// bounds, which are stored already, say all.
func (f *fetch) believe(q *inquiry, heard *reply, seen *answer) error {
	if q.boundsSum == heard.length {
		return nil
	}
	for prefix, record := range heard.repeats {
		s := heard.seen[prefix]
		s.bound = s.count
		seen.seen[prefix] = s
		if err := f.keep(slices.Repeat([]audit.Record{record}, int(s.count))); err != nil {
			return err
		}
	}
	return nil
}

// ask adds one query of an inquiry to heard, which is a wider one if mostPages is set.
func (f *fetch) ask(ctx context.Context, r Range, wants func(time.Time) bool, mostPages int, seen *answer, heard *reply) error {
	all, query := newAnswer(r), f.window.over(r).query()
	if mostPages > 0 {
		query.Attempts = 2 // What is wrong further out is another window's trouble.
	}
	return f.query(ctx, query, func(page aos.Page) (anyNew, more bool, err error) {
		kept := heard.addWanted(page.Records, wants)
		if mostPages == 0 {
			// A repeat may have hidden a record of any kind.
			kept = page.Records
			seen.include(kept)
		}
		heard.cutOff = heard.pages == mostPages && page.More()
		return all.addPage(page.Records), !heard.cutOff, f.keep(kept)
	})
}
