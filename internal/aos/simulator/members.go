package simulator

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"unicode/utf16"
	"unicode/utf8"
)

// member is one member of an object. Both parts are JSON text, as spelled.
type member struct{ name, value []byte }

// splitMembers reports false if the text is not an object.
func splitMembers(object []byte) ([]member, bool) {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if opening, err := decoder.Token(); err != nil || opening != json.Delim('{') {
		return nil, false
	}
	var members []member
	for decoder.More() {
		before := decoder.InputOffset()
		if _, err := decoder.Token(); err != nil {
			return nil, false
		}
		// The decoder would repair broken Unicode, so take the name from the text.
		name := bytes.TrimLeft(object[before:decoder.InputOffset()], ", \t\r\n")
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			return nil, false
		}
		members = append(members, member{name: name, value: value})
	}
	return members, true
}

func joinMembers(members []member, indent bool) []byte {
	lineBreak, colon := "", ":"
	if indent {
		lineBreak, colon = "\r\n\t", " : "
	}
	object := []byte{'{'}
	for i, m := range members {
		if i > 0 {
			object = append(object, ',')
		}
		object = append(object, lineBreak...)
		object = append(object, m.name...)
		object = append(object, colon...)
		object = append(object, m.value...)
	}
	return append(append(object, lineBreak...), '}')
}

// respell writes a record the way that the behaviour asks for.
func (b *Behaviour) respell(record []byte, dice *rand.Rand) []byte {
	if b.EscapeNonASCII {
		record = escapeNonASCII(record)
	}
	if !b.ShuffleMembers && !b.OmitNulls && !b.Indent {
		return record
	}
	members, ok := splitMembers(record)
	if !ok {
		return record
	}
	if b.OmitNulls {
		members = slices.DeleteFunc(members, func(m member) bool { return string(m.value) == "null" })
	}
	if b.ShuffleMembers {
		dice.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	}
	return joinMembers(members, b.Indent)
}

func escapeNonASCII(text []byte) []byte {
	escaped := make([]byte, 0, len(text))
	for len(text) > 0 {
		character, size := utf8.DecodeRune(text)
		if size == 1 {
			escaped = append(escaped, text[0])
		} else {
			for _, unit := range utf16.AppendRune(nil, character) {
				escaped = fmt.Appendf(escaped, `\u%04X`, unit)
			}
		}
		text = text[size:]
	}
	return escaped
}
