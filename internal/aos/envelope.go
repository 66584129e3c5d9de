package aos

import (
	"bytes"
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

// envelope is what a page says in members that are not documented. Most members say
// nothing that matters. Those that say that the page failed, or that there is
// more, must keep it from ending a query.
type envelope struct {
	// failed and more name the first member that says so.
	failed, more string
	// complaint names a message that sounds like a failure, and misplaced a member
	// that holds records. Both count only on a page that has none of its own.
	complaint, misplaced string
	// records and pages are the totals that it claims for the query.
	records, pages claim
}

type claim struct {
	member string
	total  float64
}

// These match what plainName makes of a member's name.
var (
	namesError   = regexp.MustCompile(`^(odata)?(errors?|exception|fault|failure)(code|count|message|msg|description|details?|info|reason)?$|^(is|has)(errors?|failed)$|^failed$`)
	namesSuccess = regexp.MustCompile(`^(is)?(success|successful|succeeded|ok)$`)
	namesStatus  = regexp.MustCompile(`^(http|result|response)?(status|statuscode|code)$|^result$`)
	namesMessage = regexp.MustCompile(`^(message|msg|detail|title|reason)$`)
	namesMore    = regexp.MustCompile(`^(is|has)?(more|next|truncated|partial|incomplete)(page|pages|records|results?|data|items|available)?$|` +
		`^(odata)?(next|nextpage|continuation|page|paging|skip)(link|url|uri|token|cursor|marker|key|offset)$|^(continuation|cursor)$`)
	namesEnd     = regexp.MustCompile(`^(is)?(last|lastpage|complete|done)$`)
	namesRecords = regexp.MustCompile(`^total(count|records|items|results)?$|^odatacount$`)
	namesPages   = regexp.MustCompile(`^(totalpages|pagecount)$`)
	// A vague name speaks of the page only in the reply itself, or in its envelope.
	isVague    = regexp.MustCompile(`^(total|next|last|done|complete|partial|code|status|result)$`)
	isEnvelope = regexp.MustCompile(`meta|pag|link|cursor|result|response|status|header`)

	soundsBad  = regexp.MustCompile(`(?i)error|fail|exception|unavailable|timed? ?out|denied|unauthori[sz]ed|forbidden|invalid|try again|busy|too many|throttl|exceed`)
	soundsWell = regexp.MustCompile(`(?i)\b(no|without|0) (error|failure)`)
)

// maxEnvelopeBytes bounds the object that is decoded to look inside it.
const maxEnvelopeBytes = 64 << 10

// read takes note of one member, and of those in it.
func (e *envelope) read(name string, value []byte, depth int) {
	plain := plainName(name)
	first := func(member *string, says bool) {
		if says && *member == "" {
			*member = name
		}
	}
	switch {
	case namesError.MatchString(plain):
		first(&e.failed, reportsError(value, depth))
		return
	case value[0] == '[':
		first(&e.misplaced, bytes.Contains(value, []byte(`"actionTime":`)))
	case value[0] == '{' && !namesMore.MatchString(plain):
		if depth < maxEnvelopeDepth {
			for inner, value := range membersOf(value) {
				if isEnvelope.MatchString(plain) || !isVague.MatchString(plainName(inner)) {
					e.read(inner, value, depth+1)
				}
			}
		}
		first(&e.misplaced, bytes.Contains(value, []byte(`"actionTime":`)))
	case namesMore.MatchString(plain):
		first(&e.more, !isBlank(value))
	case namesEnd.MatchString(plain):
		first(&e.more, isFalse(value))
	case namesSuccess.MatchString(plain):
		first(&e.failed, isFalse(value))
	case namesStatus.MatchString(plain):
		status := numberIn(value)
		first(&e.failed, status >= 400 && status < 600 || soundsLikeFailure(value))
	case namesMessage.MatchString(plain):
		first(&e.complaint, soundsLikeFailure(value))
	case namesRecords.MatchString(plain):
		e.records = claim{name, numberIn(value)}
	case namesPages.MatchString(plain):
		e.pages = claim{name, numberIn(value)}
	}
}

// saysFailed returns the member by which a page with so many records says that it failed.
func (e *envelope) saysFailed(records int) string {
	if e.failed == "" && records == 0 {
		return e.complaint
	}
	return e.failed
}

// saysMore returns the member by which the last page of an answer of this size
// says that it is not the end.
func (e *envelope) saysMore(records, pages int) string {
	switch {
	case e.more != "":
		return e.more
	case e.records.total > float64(records):
		return e.records.member
	case e.pages.total > float64(pages):
		return e.pages.member
	}
	return ""
}

// reportsError passes over an error whose own members are all blank, which is
// how some serialisers write that there is none.
func reportsError(value []byte, depth int) bool {
	members := membersOf(value)
	if len(members) == 0 || depth >= maxEnvelopeDepth {
		return !isBlank(value)
	}
	for _, inner := range members {
		if reportsError(inner, depth+1) {
			return true
		}
	}
	return false
}

func membersOf(value []byte) (members map[string]json.RawMessage) {
	if value[0] == '{' && len(value) <= maxEnvelopeBytes {
		_ = json.Unmarshal(value, &members) // What it cannot decode has no members to read.
	}
	return members
}

// plainName makes one name of nextLink, next_link and @nextLink.
func plainName(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// textOf returns what a JSON string says, or the text of any other value.
func textOf(value []byte) string {
	var text string
	if len(value) == 0 || value[0] != '"' || json.Unmarshal(value, &text) != nil {
		return string(value)
	}
	return strings.TrimSpace(text)
}

func isBlank(value []byte) bool {
	switch strings.ToLower(textOf(value)) {
	case "", "null", "false", "0", "[]", "{}", "none", "ok", "success", "noerror", "no error":
		return true
	}
	return false
}

func isFalse(value []byte) bool { return strings.EqualFold(textOf(value), "false") }

func numberIn(value []byte) float64 {
	number, _ := strconv.ParseFloat(textOf(value), 64)
	return number
}

func soundsLikeFailure(value []byte) bool {
	text := textOf(value)
	return !isBlank(value) && soundsBad.MatchString(text) && !soundsWell.MatchString(text)
}
