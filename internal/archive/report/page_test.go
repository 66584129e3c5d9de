package report

import (
	"crypto/ed25519"
	"encoding/base64"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
)

var testKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)).Public().(ed25519.PublicKey)

func february(day int) time.Time { return time.Date(2024, 2, day, 0, 0, 0, 0, time.UTC) }

func soundPage() Page {
	return Page{Source: "archive", Report: verify.Report{
		OK: true, Signed: true, Head: strings.Repeat("ab", 32), Keys: []string{base64.StdEncoding.EncodeToString(testKey)},
		KeyPeriods: []verify.KeyPeriod{{Key: base64.StdEncoding.EncodeToString(testKey)}},
		Tenants: []verify.TenantReport{{Name: "contoso", Days: []verify.DayReport{
			{Day: february(28), Condition: verify.Sealed, Events: 7},
			{Day: february(30), Condition: verify.Sealed, Events: 12345, GivenUp: 1},
		}}},
	}}
}

func written(t *testing.T, p Page) string {
	t.Helper()
	var out strings.Builder
	require.NoError(t, p.WriteHTML(&out))
	return out.String()
}

func cellsOf(page string) (cells []string) {
	for _, found := range regexp.MustCompile(`>([✓○✗△])<br>(\w+)<`).FindAllStringSubmatch(page, -1) {
		cells = append(cells, found[1]+found[2])
	}
	return cells
}

func TestADayOfWhichThereIsNothingIsShownUnsealed(t *testing.T) {
	page := written(t, soundPage())

	assert.Equal(t, []string{"✓7", "○0", "△12k"}, cellsOf(page))
	assert.Regexp(t, `>Feb</th>(<td></td>){27}<td class="sealed">`, page)
	assert.Contains(t, page, "1 unsealed day, which may be incomplete")
	assert.Contains(t, page, "A part of 1 sealed day was never read")
	assert.Contains(t, page, "2024-03-01: 12,345 records")
	assert.Contains(t, page, archive.Fingerprint(soundPage().Keys[0]))
	assert.Contains(t, page, soundPage().Head)
}

func TestThePageClaimsOnlyWhatWasChecked(t *testing.T) {
	const byKey, byHead = "after the holder of the given key signed it", "continues from the earlier head"
	p := soundPage()
	page := written(t, p)
	assert.Contains(t, page, "who wrote it was not checked")
	assert.NotContains(t, page, byKey)
	assert.NotContains(t, page, byHead)

	p.Policy = verify.Policy{Trust: scan.Trust{Keys: []ed25519.PublicKey{testKey}, Head: p.Head}, Sealed: &archive.Selection{From: february(28), To: february(29)}}
	page = written(t, p)
	for _, claim := range []string{"✓ OK", byKey, byHead, "Every day is sealed from 2024-02-28 to 2024-02-28, for every tenant"} {
		assert.Contains(t, page, claim)
	}

	p.Policy.Sealed.From = february(27)
	p.OK, p.Faults = false, []archive.Fault{{File: "contoso", Kind: archive.NotSealed, Detail: "2024-02-27"}}
	p.Tenants[0].Days[0].Condition = verify.Faulty
	page = written(t, p)
	assert.Contains(t, page, "FAILED: 1 fault<")
	assert.Equal(t, []string{"○0", "✗7", "○0", "△12k"}, cellsOf(page))
	for _, claim := range []string{"OK", byKey, byHead, "Every day is sealed"} {
		assert.NotContains(t, page, claim)
	}
}

func TestTextStaysTextAndNothingIsFetched(t *testing.T) {
	const text = "\"><script>alert(1)</script><img src=x>\u202e"
	p := soundPage()
	p.Source, p.Program, p.ID, p.KeptFrom = text, text, text, text
	p.Ignored, p.Unfinished, p.MirrorNotes = []string{text}, []string{text}, []string{text}
	p.Faults = []archive.Fault{{File: text, Kind: archive.Planted, Detail: text}}
	p.Exceptions = []verify.Exception{{Kind: verify.Filters, Tenant: text, Message: text}}
	p.Repairs = []archive.Repair{{File: text, Source: text}}
	p.Tenants[0].Name, p.Tenants[0].APIs, p.Tenants[0].Filters = text, []string{text}, []string{text}
	p.Policy.Sealed = &archive.Selection{From: february(28), To: february(29), Tenants: []string{text}}

	page := written(t, p)

	assert.Contains(t, page, `&lt;script&gt;alert(1)&lt;/script&gt;&lt;img src=x&gt;\u202e`)
	assert.NotRegexp(t, `<(script|img|link|iframe)|url\(|@import|href="[^#]|\x{202e}`, page)
}

func TestThePageOfAnExportSaysThatNothingSignsItsRange(t *testing.T) {
	const warning = "Nothing signs its range"
	p := soundPage()
	p.Export, p.Policy.Keys = true, []ed25519.PublicKey{testKey}
	assert.Contains(t, written(t, p), warning)
	assert.NotContains(t, written(t, p), "export is as the given key signed it")
	assert.Contains(t, p.Verdict(), "Nothing signs the export's range")

	p.Policy.Sealed = &archive.Selection{From: february(28), To: february(29)}
	assert.NotContains(t, written(t, p), warning)
	assert.NotContains(t, p.Verdict(), "Nothing signs")
}

func TestYearsWithNoFileAreCountedAndNotDrawn(t *testing.T) {
	p := soundPage()
	p.Policy.Sealed = &archive.Selection{From: february(28).AddDate(-2000, 0, 0), To: time.Date(9999, 12, 31, 0, 0, 0, 0, time.UTC)}
	p.OK, p.Faults = false, []archive.Fault{{File: "contoso", Kind: archive.NotSealed}}
	page := written(t, p)
	assert.Len(t, cellsOf(page), 366)
	assert.Contains(t, page, "Days: 2 sealed, 3,643,598 unsealed")
}
