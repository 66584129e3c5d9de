package archive

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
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
		// firstName is where its members begin in names.
		firstName int
	}
	open, names := make([]container, 0, maxDepth+1), make([][]byte, 0, 16)
	var lastString []byte
	listItems := 0
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			start := i + 1
			i = closingQuote(text, start)
			lastString = text[start:i]
		case '{', '[':
			open = append(open, container{text[i] == '[', len(names)})
		case '}', ']':
			open, names = open[:len(open)-1], names[:open[len(open)-1].firstName]
		case ',':
			if open[len(open)-1].isList {
				listItems++
			}
		case ':':
			earlier := names[open[len(open)-1].firstName:]
			isRepeated := slices.ContainsFunc(earlier, func(name []byte) bool { return bytes.Equal(name, lastString) })
			if !isPlainName(lastString) || isRepeated || len(earlier) == maxMembers {
				return false
			}
			names = append(names, lastString)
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

func isPlainName(name []byte) bool {
	return !slices.ContainsFunc(name, func(c byte) bool { return (c < 'a' || c > 'z') && (c < '0' || c > '9') && c != '_' })
}
