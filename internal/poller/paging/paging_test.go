package paging

import (
	"crypto/sha256"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

// These tests feed pages by hand. Those of package poller run the checks against a model of the API.

var (
	noon = time.Date(2026, time.June, 15, 12, 0, 0, 0, time.UTC)
	hour = coverage.Range{From: noon.Add(-30 * time.Minute), To: noon.Add(30 * time.Minute)}
)

func record(name string, at time.Time) audit.Record {
	return audit.Record{JSON: []byte(name), Fingerprint: sha256.Sum256([]byte(name)), Time: at, Product: "Portal"}
}

// pagesOf reads "AB BC" as two pages. Each letter is a record of noon, but U has no time.
func pagesOf(text string) (pages [][]audit.Record) {
	for letters := range strings.SplitSeq(text, " ") {
		var page []audit.Record
		for _, letter := range letters {
			if letter == 'U' {
				page = append(page, record("U", time.Time{}))
			} else {
				page = append(page, record(string(letter), noon))
			}
		}
		pages = append(pages, page)
	}
	return pages
}

func answerOf(text string) *Answer {
	answer := NewAnswer(hour)
	for _, page := range pagesOf(text) {
		answer.AddPage(page)
	}
	return answer
}

// decide gives the rounds these replies in turn, until there is a verdict.
func decide(check *Check, replies ...string) {
	for i := 0; check.Verdict == Undecided; i++ {
		round, pages := check.NextRound(), pagesOf(replies[i%len(replies)])
		for number, page := range pages {
			round.AddPage(page, number < len(pages)-1)
		}
		check.Weigh(round)
	}
}

func onlyCheck(t *testing.T, answer *Answer) *Check {
	checks := slices.Collect(answer.Checks())
	require.Len(t, checks, 1)
	return checks[0]
}

func recordsOfTheDay(answer *Answer) int { return answer.Tally().Days["2026-06-15"].Records }

func TestCopiesOnOnePageNeedNoCheck(t *testing.T) {
	answer := answerOf("ABB C")

	assert.Empty(t, slices.Collect(answer.Checks()))
	assert.Equal(t, 4, recordsOfTheDay(answer))
}

func TestCheckOfARecordOnTwoPages(t *testing.T) {
	for name, c := range map[string]struct {
		replies            []string
		verdict            Verdict
		records, identical int
		moved              bool
	}{
		"the repeat hid another record":     {replies: []string{"AB DC"}, verdict: Confirmed, records: 4},
		"the copies come to share a page":   {replies: []string{"ABB C"}, verdict: Confirmed, records: 4},
		"the copies never share a page":     {replies: []string{"AB BC", "A B BC"}, verdict: Confirmed, records: 4, identical: 1},
		"the second has one record less":    {replies: []string{"AB C"}, verdict: Confirmed, records: 3, moved: true},
		"the replies contradict each other": {replies: []string{"AB AC", "AC BC"}, verdict: Contradictory, records: 3},
		"nothing moves the break":           {replies: []string{"AB BC"}, verdict: Contradictory, records: 3},
		"some replies are empty at first":   {replies: []string{"", "", "AB DC"}, verdict: Confirmed, records: 4},
	} {
		t.Run(name, func(t *testing.T) {
			answer := answerOf("AB BC")
			check := onlyCheck(t, answer)
			require.Equal(t, coverage.SecondOf(noon), check.Range)

			decide(check, c.replies...)

			assert.Equal(t, c.verdict, check.Verdict)
			assert.Equal(t, c.records, recordsOfTheDay(answer))
			assert.Len(t, check.Identical, c.identical)
			assert.Equal(t, c.moved, check.PagesMoved())
		})
	}
}

func TestCheckWhoseQueriesAllFailEndsAndCountsNoRepeat(t *testing.T) {
	answer := answerOf("AB BC")
	check := onlyCheck(t, answer)

	for range maxRounds / missedRoundCost {
		require.Equal(t, Undecided, check.Verdict)
		check.Fail()
	}

	assert.Equal(t, Contradictory, check.Verdict)
	assert.Equal(t, 3, recordsOfTheDay(answer))
}

func TestRecordsThatTheirSecondDoesNotReturnAreCheckedInTheWholeRange(t *testing.T) {
	var checked []coverage.Range
	var verdicts []Verdict
	for check := range answerOf("AB BC").Checks() {
		if check.Range == hour {
			decide(check, "ABB C")
		} else {
			decide(check, "A")
		}
		checked, verdicts = append(checked, check.Range), append(verdicts, check.Verdict)
	}

	assert.Equal(t, []coverage.Range{coverage.SecondOf(noon), hour}, checked)
	assert.Equal(t, []Verdict{Misfiled, Confirmed}, verdicts)
}

func TestRecordWithNoTimeIsCheckedInTheWholeRange(t *testing.T) {
	answer := answerOf("AU UB")
	check := onlyCheck(t, answer)
	require.Equal(t, hour, check.Range)

	decide(check, "A U B")

	assert.Equal(t, DayCount{Records: 2, Undated: 1}, answer.Tally().Days["2026-06-15"])
}

func TestMarginsCountTowardsTheSizeButNotTowardsTheDay(t *testing.T) {
	answer := NewAnswer(hour)
	other := record("of another product", noon)
	other.Product = "VDR"
	answer.AddPage([]audit.Record{record("before", hour.From.Add(-time.Second)), record("within", noon), other, record("after", hour.To)})

	assert.Equal(t, "Portal", answer.TopProduct())
	assert.Equal(t, Sizes{4, 3}, answer.Sizes("Portal"))
	assert.Equal(t, Sizes{3, 2}, answer.SizesAsPartOf(coverage.Range{From: hour.From, To: hour.To.Add(time.Hour)}, "Portal"))
	assert.Equal(t, 2, recordsOfTheDay(answer))
}

func TestUnionFindsWhatTwoPartsShare(t *testing.T) {
	union := Union{}

	assert.Zero(t, union.Add(answerOf("AUU")))
	assert.Equal(t, 2, union.Add(answerOf("BUU")))
}
