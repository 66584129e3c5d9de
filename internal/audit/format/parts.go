package format

import "auditshipper/internal/audit"

// These parts serve a sink whose destination has a shape of its own.

// AppendString appends valid UTF-8 as a JSON string.
func AppendString(dst, text []byte) []byte { return appendString(dst, text) }

// Prefix returns at most size bytes of valid UTF-8, in whole characters.
func Prefix(text []byte, size int) []byte { return prefix(text, size) }

// Outcome reads a record's status as success, failure or unknown.
func Outcome(fields *audit.Fields) string { return outcomeOf(fields).String() }
