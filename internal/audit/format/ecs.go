package format

import (
	"encoding/hex"
	"time"

	"auditshipper/internal/audit"
)

const ecsVersion = "8.17.0"

// ECS writes an Elastic Common Schema document with a closed set of fields.
func ECS(dst []byte, event audit.Event) []byte { return IngestedECS(dst, event, "") }

// IngestedECS is ECS with a time for event.ingested, unless that is empty.
func IngestedECS(dst []byte, event audit.Event, ingested string) []byte {
	v := viewOf(event.Record)
	defer v.release()

	dst = event.Time.AppendFormat(append(dst, `{"@timestamp":"`...), time.RFC3339Nano)
	dst = hex.AppendEncode(append(dst, `","event":{"id":"`...), event.ID[:])
	dst = append(dst, `","kind":"event","module":"avepoint","dataset":"avepoint.audit"`...)
	if ingested != "" {
		dst = appendWord(dst, "ingested", ingested)
	}
	dst = appendECSCategory(dst, v)
	dst = appendWord(dst, "outcome", v.outcome.String())
	dst = appendMember(dst, "action", v.action())
	dst = appendMember(dst, "provider", v.Text(audit.Product))
	dst = appendMember(dst, "reason", v.Text(audit.Comment))
	// What Fit has cut is not the original, and the room is better spent on the members.
	if !isShortened(event.Record) {
		v.scratch = audit.AppendValidUTF8(v.scratch[:0], event.Record)
		dst = appendMember(dst, "original", v.scratch)
	}
	dst = append(dst, `},"ecs":{"version":"`+ecsVersion+`"}`...)
	dst = appendMember(dst, "message", v.summary())
	dst = appendECSParties(appendLabels(dst, event.Labels), v)
	dst = append(appendWord(openObject(dst, "organization"), "name", event.Tenant), '}')
	dst = appendWord(openObject(dst, "avepoint"), "tenant", event.Tenant)
	dst = appendRecordMembers(openObject(dst, "audit"), v)
	return append(dst, "}}}"...)
}

var ecsTypes = [...]string{
	unknownVerb: "info", signIn: "start", signOut: "end",
	create: "creation", read: "access", update: "change", remove: "deletion",
}

// ecsSubjects holds each subject's category, and the type that it adds.
var ecsSubjects = [...]struct{ category, kind string }{
	userSubject: {"iam", "user"}, groupSubject: {"iam", "group"}, rightsSubject: {category: "iam"},
	fileSubject: {category: "file"}, settingSubject: {category: "configuration"}, serviceSubject: {category: "web"},
}

// appendECSCategory keeps to the types that ECS expects with each category.
func appendECSCategory(dst []byte, v *view) []byte {
	about, kind := ecsSubjects[v.subject], ecsTypes[v.verb]
	switch {
	case v.isAuthentication():
		about.category, about.kind = "authentication", ""
	case about.category == "iam" && v.verb == read, about.category == "web" && v.verb != read:
		kind = "info"
	}
	if about.category != "" {
		dst = append(append(append(dst, `,"category":["`...), about.category...), `"]`...)
	}
	dst = append(append(dst, `,"type":["`...), kind...)
	if about.kind != "" {
		dst = append(append(dst, `","`...), about.kind...)
	}
	return append(dst, `"]`...)
}

// appendECSParties appends user, source and related.
func appendECSParties(dst []byte, v *view) []byte {
	user := v.Text(audit.ActionUser)
	if len(user) > 0 {
		dst = appendMember(openObject(dst, "user"), "name", user)
		if domain := v.mailDomain(); len(domain) > 0 {
			dst = appendMember(appendMember(dst, "email", user), "domain", domain)
		}
		dst = append(dst, '}')
	}
	if address := v.Text(audit.ClientIP); len(address) > 0 {
		dst = appendMember(openObject(dst, "source"), "address", address)
		dst = append(appendAddress(dst, v), '}')
	}
	var target []byte
	if name := v.Text(audit.ObjectName); v.subject == userSubject && string(name) != string(user) {
		target = name
	}
	if len(user)+len(target)+len(v.addresses) == 0 {
		return dst
	}
	dst = openObject(dst, "related")
	if len(v.addresses) > 0 {
		dst = append(appendName(dst, "ip"), '[')
		for _, address := range v.addresses {
			dst = append(address.Addr().AppendTo(append(dst, '"')), '"', ',')
		}
		dst[len(dst)-1] = ']'
	}
	if len(user)+len(target) > 0 {
		dst = append(appendName(dst, "user"), '[')
		for _, name := range [...][]byte{user, target} {
			if len(name) > 0 {
				dst = append(appendString(dst, name), ',')
			}
		}
		dst[len(dst)-1] = ']'
	}
	return append(dst, '}')
}
