package archive

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
)

var errAmbiguousJSON = errors.New("has a repeated or misspelt member, or is too large")

// decodeJSON is json.Unmarshal for text that every parser reads in the same way.
//
// In {"events":11,"events":500}, some parsers take the first value and some the
// last. Go also takes "Events" for "events", which jq does not. So a member's name
// must be plain lower case, and occur once in its object.
func decodeJSON[T any](text []byte, into *T) error {
	if json.Valid(text) && !isUnambiguous(text) {
		return errAmbiguousJSON
	}
	return json.Unmarshal(text, into)
}

// isUnambiguous needs valid JSON. It also applies the limits on size.
func isUnambiguous(text []byte) bool {
	type container struct {
		isList bool
		names  []string
	}
	var open []container
	var lastString []byte
	listItems := 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			start := i + 1
			i = closingQuote(text, start)
			lastString = text[start:i]
		case '{', '[':
			open = append(open, container{isList: text[i] == '['})
		case '}', ']':
			open = open[:len(open)-1]
		case ',':
			if open[len(open)-1].isList {
				listItems++
			}
		case ':':
			object, name := &open[len(open)-1], string(lastString)
			if !isPlainName(name) || slices.Contains(object.names, name) || len(object.names) == maxMembers {
				return false
			}
			object.names = append(object.names, name)
		}
		if len(open) > maxDepth || listItems > maxListItems {
			return false
		}
	}
	return true
}

func closingQuote(text []byte, from int) int {
	for text[from] != '"' {
		if text[from] == '\\' {
			from++
		}
		from++
	}
	return from
}

func isPlainName(name string) bool {
	return strings.TrimLeft(name, "abcdefghijklmnopqrstuvwxyz0123456789_") == ""
}
