package fetch

import (
	"context"

	"auditshipper/internal/aos"
	"auditshipper/internal/poller/paging"
)

var errPagingMoved = aos.NewQueryFailure("the API's pages keep repeating records, so they may be skipping others")

const contradiction = "its records fill more than a page, and no two of the API's answers show how many of each there are"

// checkPages asks again about the records that stood on more than one page, which corrects the answer's counts.
func (a *attempt) checkPages(ctx context.Context, answer *paging.Answer) error {
	for check := range answer.Checks() {
		if err := a.runCheck(ctx, check); err != nil {
			return err
		}
		if check.PagesMoved() {
			return errPagingMoved
		}
	}
	return nil
}

// runCheck asks until the check has a verdict, and acts on that.
func (a *attempt) runCheck(ctx context.Context, check *paging.Check) error {
	for check.Verdict == paging.Undecided {
		round := check.NextRound()
		switch err := a.askRound(ctx, round); {
		case err == nil:
			check.Weigh(round)
		case StopsTenant(err), !round.Wider() && aos.KindOf(err) != aos.PagingRefused:
			return err
		default:
			check.Fail()
		}
	}
	if check.Verdict == paging.Contradictory {
		a.out.gaps = a.out.gaps.With(a.window.over(check.Range).gap(contradiction))
	}
	for _, copies := range check.Identical {
		if err := a.keep(copies); err != nil {
			return err
		}
	}
	return nil
}

func (a *attempt) askRound(ctx context.Context, round *paging.Round) error {
	for _, r := range round.Ranges {
		all, query := paging.NewAnswer(r), a.window.over(r).query()
		if round.Wider() {
			query.Attempts = 2 // What is wrong further out is another window's trouble.
		}
		err := a.query(ctx, query, func(page aos.Page) (anyNew, readOn bool, err error) {
			keep, readOn := round.AddPage(page.Records, page.More())
			return all.AddPage(page.Records), readOn, a.keep(keep)
		})
		if err != nil {
			return err
		}
	}
	return nil
}
