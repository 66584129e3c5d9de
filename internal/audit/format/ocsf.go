package format

import (
	"bytes"
	"encoding/hex"
	"strings"

	"auditshipper/internal/audit"
)

const (
	ocsfAuthentication = 3002
	ocsfAPIActivity    = 6003
	// ocsfOther is the id whose name is the source's own word.
	ocsfOther = 99
)

var ocsfActivities = [...]struct {
	id   int64
	name string
}{
	unknownVerb: {0, "Unknown"}, signIn: {1, "Logon"}, signOut: {2, "Logoff"},
	create: {1, "Create"}, read: {2, "Read"}, update: {3, "Update"}, remove: {4, "Delete"},
}

// OCSF writes an Authentication or API Activity event of the Open Cybersecurity
// Schema Framework 1.8.0.
func OCSF(dst []byte, event audit.Event) []byte {
	v := viewOf(event.Record)
	defer v.release()

	dst = hex.AppendEncode(append(dst, `{"metadata":{"uid":"`...), event.ID[:])
	dst = append(dst, `","version":"1.8.0","product":{"vendor_name":"`+vendor+`","name":"`+productName+`"}`...)
	dst = appendOCSFTags(appendWord(dst, "tenant_uid", event.Tenant), event.Labels)
	if isShortened(event.Record) {
		dst = append(dst, `,"is_truncated":true`...)
	}
	dst = appendNumber(append(dst, '}'), "time", event.Time.UnixMilli())
	dst = appendOCSFClass(dst, v)
	dst = append(dst, `,"severity_id":1,"severity":"Informational"`...)
	dst = appendOCSFStatus(dst, v)
	dst = appendMember(dst, "message", v.summary())
	if v.isAuthentication() {
		dst = appendOCSFService(appendOCSFUser(dst, v), v)
	} else {
		dst = appendOCSFCall(dst, v)
	}
	dst = appendAddress(openObject(dst, "src_endpoint"), v)
	if len(v.addresses) == 0 {
		dst = appendRequired(dst, "name", v.Text(audit.ClientIP))
	}
	dst = appendRecordMembers(openObject(append(dst, '}'), "unmapped"), v)
	return append(dst, "}}"...)
}

// appendOCSFTags uses tags, since what OCSF calls labels have no names.
func appendOCSFTags(dst []byte, labels audit.Labels) []byte {
	if len(labels) == 0 {
		return dst
	}
	dst = append(appendName(dst, "tags"), '[')
	for _, label := range labels {
		dst = appendWord(append(dst, '{'), "name", label.Name)
		dst = append(appendString(appendName(dst, "value"), []byte(label.Value)), "},"...)
	}
	dst[len(dst)-1] = ']'
	return dst
}

func appendOCSFClass(dst []byte, v *view) []byte {
	class, className, categoryName := int64(ocsfAPIActivity), "API Activity", "Application Activity"
	if v.isAuthentication() {
		class, className, categoryName = ocsfAuthentication, "Authentication", "Identity & Access Management"
	}
	dst = appendWord(appendNumber(dst, "category_uid", class/1000), "category_name", categoryName)
	dst = appendWord(appendNumber(dst, "class_uid", class), "class_name", className)
	activity := ocsfActivities[v.verb]
	if own := firstText(&v.Fields, audit.OperationType, audit.ActionName, audit.Action); v.verb == unknownVerb && len(own) > 0 {
		activity.id = ocsfOther
		dst = appendMember(dst, "activity_name", own)
	} else {
		dst = appendWord(dst, "activity_name", activity.name)
	}
	return appendNumber(appendNumber(dst, "activity_id", activity.id), "type_uid", class*100+activity.id)
}

func appendOCSFStatus(dst []byte, v *view) []byte {
	own := v.Text(audit.Status)
	switch {
	case v.outcome == success:
		dst = append(dst, `,"status_id":1,"status":"Success"`...)
	case v.outcome == failure:
		dst = append(dst, `,"status_id":2,"status":"Failure"`...)
	case len(own) > 0:
		dst = appendMember(appendNumber(dst, "status_id", ocsfOther), "status", own)
	default:
		dst = append(dst, `,"status_id":0,"status":"Unknown"`...)
	}
	return appendMember(dst, "status_detail", v.Text(audit.Comment))
}

// appendOCSFCall appends actor, api and resources.
func appendOCSFCall(dst []byte, v *view) []byte {
	dst = append(appendOCSFUser(openObject(dst, "actor"), v), '}')
	dst = appendRequired(openObject(dst, "api"), "operation", v.action())
	dst = append(appendOCSFService(dst, v), '}')
	if name := v.Text(audit.ObjectName); len(name) > 0 {
		dst = appendMember(append(dst, `,"resources":[{`...), "name", name)
		dst = append(appendMember(dst, "type", v.Text(audit.ObjectType)), "}]"...)
	}
	return dst
}

func appendOCSFUser(dst []byte, v *view) []byte {
	user := v.Text(audit.ActionUser)
	dst = appendRequired(openObject(dst, "user"), "name", user)
	domain := v.mailDomain()
	// OCSF's type for a mail address takes ASCII alone.
	if len(domain) > 0 && alphanumericOr(domain, "-.") &&
		alphanumericOr(user[:len(user)-len(domain)-1], "!#$%&'*+-/=?^_`{|}~.") {
		dst = appendMember(dst, "email_addr", user)
	}
	return append(appendMember(dst, "domain", domain), '}')
}

func alphanumericOr(text []byte, signs string) bool {
	return !bytes.ContainsFunc(text, func(r rune) bool {
		alphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
		return !alphanumeric && !strings.ContainsRune(signs, r)
	})
}

func appendOCSFService(dst []byte, v *view) []byte {
	return append(appendRequired(openObject(dst, "service"), "name", v.Text(audit.Product)), '}')
}

// appendRequired fills an attribute that OCSF demands and the record may lack.
func appendRequired(dst []byte, name string, text []byte) []byte {
	if len(text) == 0 {
		return appendWord(dst, name, "unknown")
	}
	return appendMember(dst, name, text)
}
