package format

import (
	"bytes"
	"cmp"

	"auditshipper/internal/audit"
)

// AOS lists no values for operationType, status or objectType, so their meaning
// is told from English words. docs/reference/formats.md repeats these tables.

// verb is what was done.
type verb uint8

const (
	unknownVerb verb = iota
	signIn
	signOut
	create
	read
	update
	remove
)

var verbs = byWord(map[verb]string{
	signIn:  "login logon signin",
	signOut: "logout logoff signout sessiontimeout",
	create:  "create add new invite upload register connect",
	read:    "read view get list search download export preview open access",
	update: "update edit modify modified change set rename move enable disable assign grant revoke reset " +
		"activate deactivate lock unlock apply applied reconnect authorize reauthorize",
	remove: "delete remove purge destroy disconnect",
})

// outcome is how it ended.
type outcome uint8

const (
	unknownOutcome outcome = iota
	success
	failure
)

func (o outcome) String() string { return [...]string{"unknown", "success", "failure"}[o] }

var outcomes = byWord(map[outcome]string{
	success: "success successful successfully succeeded succeed successed ok complete completed finished done",
	failure: "fail failed failure error denied unsuccessful unsuccessfully",
})

// negations keep a status such as "No error" from being a failure.
var negations = byWord(map[bool]string{true: "no not without partial partially partly"})

// subject is the kind of thing that it was done to.
type subject uint8

const (
	unknownSubject subject = iota
	userSubject
	groupSubject
	rightsSubject
	fileSubject
	settingSubject
	serviceSubject
)

var subjects = byWord(map[subject]string{
	userSubject:    "user users account",
	groupSubject:   "group groups",
	rightsSubject:  "role roles permission permissions",
	fileSubject:    "file files document documents folder",
	settingSubject: "setting settings configuration policy profile rule plan",
})

// actionSubjects end the portal's actions, and would mislead as an objectType.
var actionSubjects = byWord(map[subject]string{
	userSubject:    "password myprofile tenantowner",
	fileSubject:    "report",
	settingSubject: "tenant container",
	serviceSubject: "cloudservice",
})

func byWord[T comparable](lists map[T]string) map[string]T {
	meanings := map[string]T{}
	for meaning, list := range lists {
		for word := range bytes.FieldsSeq([]byte(list)) {
			meanings[string(word)] = meaning
		}
	}
	return meanings
}

func verbOf(fields *audit.Fields) verb {
	for _, m := range [...]audit.Member{audit.OperationType, audit.ActionName, audit.Action} {
		// Only the opening counts: "Update Login Settings" is no sign-in.
		text := fields.Text(m)
		first := wordEnd(text, 0)
		if found := lookUp(verbs, text[:wordEnd(text, first)]); found != unknownVerb {
			return found
		}
		// The portal lists "Updated App Profile" beside "Create App Profile".
		for _, ending := range [...]string{"", "d", "ed"} {
			if found := lookUp(verbs, bytes.TrimSuffix(text[:first], []byte(ending))); found != unknownVerb {
				return found
			}
		}
	}
	return unknownVerb
}

// outcomeOf reads every word of the status. "Completed successfully" is a success
// and "Login failed" a failure, but "Completed with errors" is neither.
func outcomeOf(fields *audit.Fields) outcome {
	text := bytes.Trim(fields.Text(audit.Status), " .!")
	if whole := lookUp(outcomes, text); whole != unknownOutcome {
		return whole
	}
	var said [failure + 1]bool
	for len(text) > 0 {
		word := text[:wordEnd(text, 0)]
		if lookUp(negations, word) {
			return unknownOutcome
		}
		said[lookUp(outcomes, word)], text = true, text[len(word):]
	}
	switch {
	case said[failure] && !said[success]:
		return failure
	case said[success] && !said[failure] && !said[unknownOutcome]:
		return success
	}
	return unknownOutcome
}

// subjectOf reads the last word: a "User Profile" is a profile. The portal sends
// no objectType, and ends its actions with the thing instead: "Unlock User".
func subjectOf(fields *audit.Fields) subject {
	if text := fields.Text(audit.ObjectType); len(text) > 0 {
		last, _ := lastWords(text)
		return lookUp(subjects, last)
	}
	for _, m := range [...]audit.Member{audit.ActionName, audit.Action} {
		last, lastTwo := lastWords(fields.Text(m))
		if found := cmp.Or(lookUp(actionSubjects, lastTwo), lookUp(actionSubjects, last), lookUp(subjects, last)); found != unknownSubject {
			return found
		}
	}
	return unknownSubject
}

func lastWords(text []byte) (last, lastTwo []byte) {
	last, lastTwo = text, text
	for end := wordEnd(last, 0); end < len(last); end = wordEnd(last, 0) {
		last, lastTwo = last[end:], last
	}
	return last, lastTwo
}

func isGap(c byte) bool { return c == ' ' || c == '-' || c == '_' }

// wordEnd returns the end of the next word from i on. A capital after a small
// letter starts a word too.
func wordEnd(text []byte, i int) int {
	for i < len(text) && isGap(text[i]) {
		i++
	}
	for ; i < len(text) && !isGap(text[i]); i++ {
		if 'a' <= text[i] && text[i] <= 'z' && i+1 < len(text) && 'A' <= text[i+1] && text[i+1] <= 'Z' {
			return i + 1
		}
	}
	return i
}

// lookUp ignores case and gaps.
func lookUp[T any](meanings map[string]T, text []byte) (meaning T) {
	key := make([]byte, 0, 24)
	if len(text) > cap(key) {
		return meaning
	}
	for _, c := range text {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		if !isGap(c) {
			key = append(key, c)
		}
	}
	return meanings[string(key)]
}
