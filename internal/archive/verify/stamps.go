package verify

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// TokenCheck returns the time in a token, if a trusted authority has made it for that list.
type TokenCheck = func(list, token []byte) (time.Time, error)

// maxStampDelay is far longer than a day takes to settle. A later stamp leaves room for a rewrite.
const maxStampDelay = 30 * archive.OneDay

// stampProblem is why a sealed day has no stamp that counts.
type stampProblem struct {
	kind   archive.FaultKind
	reason string
}

// stampCheck finds by when each sealed day existed.
type stampCheck struct {
	found      *scan.Result
	checkToken TokenCheck
	// tokens holds the outcome for each stamp that was checked.
	tokens map[scan.Stamp]checkedToken
}

type checkedToken struct {
	at  time.Time
	err error
}

// checkStamps notes the time of each selected day's stamp. It reports the days that have none, and those stamped late.
func (c coverage) checkStamps(ctx context.Context, report *Report, found *scan.Result, asked archive.Selection, checkToken TokenCheck) error {
	stamps, err := found.StampsOf(ctx, found.Days.All())
	if err != nil {
		return err
	}
	check := stampCheck{found, checkToken, map[scan.Stamp]checkedToken{}}
	problems, late := map[string]map[stampProblem][]time.Time{}, map[string][]time.Time{}
	for i, day := range found.Days.All() {
		if day.Seal == nil || !asked.HasFile(day.Seals.File) {
			continue
		}
		at, problem, err := check.firstStamp(ctx, day, stamps[i])
		if err != nil {
			return err
		}
		if at.IsZero() {
			if problems[day.Tenant] == nil {
				problems[day.Tenant] = map[stampProblem][]time.Time{}
			}
			problems[day.Tenant][problem] = append(problems[day.Tenant][problem], day.Day)
			continue
		}
		if d := c.dayOf(day.Tenant, day.Day); d.Condition == Sealed {
			d.Stamped = at
		}
		if at.Sub(day.Day.Add(archive.OneDay)) > maxStampDelay {
			late[day.Tenant] = append(late[day.Tenant], day.Day)
		}
	}
	for _, tenant := range slices.Sorted(maps.Keys(problems)) {
		byFirstDay := func(a, b stampProblem) int { return problems[tenant][a][0].Compare(problems[tenant][b][0]) }
		for _, problem := range slices.SortedFunc(maps.Keys(problems[tenant]), byFirstDay) {
			report.addFault(tenant, problem.kind, listDays(problems[tenant][problem])+problem.reason)
		}
	}
	for _, tenant := range slices.Sorted(maps.Keys(late)) {
		(*exceptionList)(&report.Exceptions).add(LateStamp, tenant, "the seals of %s were stamped over 30 days after their days had ended. "+
			"A backfill or a late record explains that, and so does turning stamps on later; if none of those happened, the days may have been rewritten", listDays(late[tenant]))
	}
	return nil
}

// firstStamp returns the time of the day's earliest true stamp, or else zero and the problem.
func (c stampCheck) firstStamp(ctx context.Context, day scan.Day, stamps []scan.Stamp) (first time.Time, problem stampProblem, err error) {
	problem = stampProblem{kind: archive.NotStamped}
	for _, stamp := range stamps {
		token, err := c.check(ctx, stamp)
		switch {
		case err != nil:
			return time.Time{}, problem, err
		case token.err != nil:
			problem = stampProblem{archive.Untrusted, fmt.Sprintf(": the token of their stamp %v", token.err)}
		case token.at.Before(day.Day.Add(archive.OneDay)):
			problem = stampProblem{archive.Changed, ": their seals were stamped before the days had ended"}
		case first.IsZero() || token.at.Before(first):
			first = token.at
		}
	}
	if retired := c.found.Handovers.From(day.Seal.Key); retired != nil && first.After(retired.Time) {
		return time.Time{}, stampProblem{archive.RetiredKey, fmt.Sprintf(": their seals were stamped only after %s had been retired, on %s",
			archive.DescribeKey(day.Seal.Key), retired.Time.UTC().Format(time.DateOnly))}, nil
	}
	return first, problem, nil
}

func (c stampCheck) check(ctx context.Context, stamp scan.Stamp) (checkedToken, error) {
	if checked, known := c.tokens[stamp]; known {
		return checked, nil
	}
	list, err := c.found.LoadStampFile(ctx, stamp.List)
	if err != nil {
		return checkedToken{}, err
	}
	token, err := c.found.LoadStampFile(ctx, stamp.Token)
	if err != nil {
		return checkedToken{}, err
	}
	at, err := c.checkToken(list, token)
	// Entries have whole seconds, and a handover may follow a stamp within one.
	c.tokens[stamp] = checkedToken{at.UTC().Truncate(time.Second), err}
	return c.tokens[stamp], nil
}

// StampedMonth says by when the stamped days of one month provably existed.
type StampedMonth struct {
	// Month is YYYY-MM.
	Month     string    `json:"month"`
	Days      int       `json:"days"`
	ExistedBy time.Time `json:"existed_by"`
}

// stampedMonths takes days in order.
func stampedMonths(days []DayReport) (months []StampedMonth) {
	for _, day := range days {
		if day.Stamped.IsZero() {
			continue
		}
		if name := day.Day.Format("2006-01"); len(months) == 0 || months[len(months)-1].Month != name {
			months = append(months, StampedMonth{Month: name})
		}
		month := &months[len(months)-1]
		month.Days++
		if day.Stamped.After(month.ExistedBy) {
			month.ExistedBy = day.Stamped
		}
	}
	return months
}
