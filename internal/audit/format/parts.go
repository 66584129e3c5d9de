package format

import "auditshipper/internal/audit"

// These parts serve a sink whose destination has a shape of its own.

// AppendString appends valid UTF-8 as a JSON string.
func AppendString(dst, text []byte) []byte { return appendString(dst, text) }

// Prefix returns at most size bytes of valid UTF-8, in whole characters.
func Prefix(text []byte, size int) []byte { return prefix(text, size) }

// Outcome reads a record's status as success, failure or unknown.
func Outcome(fields *audit.Fields) string { return outcomeOf(fields).String() }

// AppendLabels appends the labels as a JSON object.
func AppendLabels(dst []byte, labels audit.Labels) []byte {
	dst = append(dst, '{')
	for _, label := range labels {
		dst = appendString(appendName(dst, label.Name), []byte(label.Value))
	}
	return append(dst, '}')
}

// Failed reports whether a record's status says that the action failed.
func Failed(fields *audit.Fields) bool { return outcomeOf(fields) == failure }

// Action returns the first of actionName, action and operationType that has any text.
func Action(fields *audit.Fields) []byte {
	return firstText(fields, audit.ActionName, audit.Action, audit.OperationType)
}
