package format

import (
	"bytes"

	"auditshipper/internal/audit"
)

// AOS lists no values for operationType, status or objectType, so their meaning
// is told from English words. docs/formats.md repeats these tables.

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
	create:  "create add new invite upload register",
	read:    "read view get list search download export preview open",
	update:  "update edit modify change set rename move enable disable assign grant revoke reset",
	remove:  "delete remove purge destroy",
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
	success: "success successful succeeded succeed ok completed finished",
	failure: "fail failed failure error denied unsuccessful",
})

// subject is the kind of thing that it was done to.
type subject uint8

const (
	unknownSubject subject = iota
	userSubject
	groupSubject
	rightsSubject
	fileSubject
	settingSubject
)

var subjects = byWord(map[subject]string{
	userSubject:    "user users account",
	groupSubject:   "group groups",
	rightsSubject:  "role roles permission permissions",
	fileSubject:    "file files document documents folder",
	settingSubject: "setting settings configuration policy profile rule plan",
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
		if found := lookUp(verbs, text[:first]); found != unknownVerb {
			return found
		}
	}
	return unknownVerb
}

// outcomeOf reads the whole status: "Completed with errors" is no success.
func outcomeOf(fields *audit.Fields) outcome { return lookUp(outcomes, fields.Text(audit.Status)) }

// subjectOf reads the last word: a "User Profile" is a profile.
func subjectOf(fields *audit.Fields) subject {
	text := fields.Text(audit.ObjectType)
	for end := wordEnd(text, 0); end < len(text); end = wordEnd(text, 0) {
		text = text[end:]
	}
	return lookUp(subjects, text)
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
