package audit

import (
	"bytes"
	"cmp"
	"slices"
)

// member holds canonical text; the name has its quotes.
type member struct{ name, value []byte }

func compareNames(a, b member) int { return bytes.Compare(unquoted(a.name), unquoted(b.name)) }

func (m member) appendTo(dst []byte) []byte {
	return append(append(append(dst, m.name...), ':'), m.value...)
}

// canonicalRecord reads a record's own object, appends its canonical form to
// s.hashed and returns the canonical values of two of its members.
func (s *Scanner) canonicalRecord() (actionTime, product []byte, err error) {
	if !s.readKnownShape() {
		if err := s.readMembers(1); err != nil {
			return nil, nil, err
		}
		s.sortRecordMembers()
		s.shape.learn(s.members)
	}
	hashed, empty := append(s.hashed, '{'), true
	for _, i := range s.order {
		m := s.members[i]
		if m.value[0] == 'n' {
			continue
		}
		switch string(m.name) {
		case `"actionTime"`:
			actionTime = m.value
		case `"product"`:
			product = m.value
		}
		if s.ignores(m) {
			continue
		}
		if !empty {
			hashed = append(hashed, ',')
		}
		hashed, empty = m.appendTo(hashed), false
	}
	s.hashed = append(hashed, '}')
	return actionTime, product, nil
}

func (s *Scanner) ignores(m member) bool {
	for _, name := range s.identity.Ignored {
		if name == string(unquoted(m.name)) {
			return true
		}
	}
	return false
}

func (s *Scanner) sortRecordMembers() {
	byName := func(a, b int) int { return cmp.Or(compareNames(s.members[a], s.members[b]), a-b) }
	if len(s.order) != len(s.members) {
		s.order = s.order[:0]
		for i := range s.members {
			s.order = append(s.order, i)
		}
	}
	if !slices.IsSortedFunc(s.order, byName) {
		slices.SortFunc(s.order, byName)
	}
}

// canonical reads a value that lies within depth others, and returns its
// canonical text.
func (s *Scanner) canonical(depth int) ([]byte, error) {
	c := s.Peek()
	switch {
	case c == '"':
		return s.canonicalString()
	case c == 'n':
		return s.literal("null")
	case c == 't':
		return s.literal("true")
	case c == 'f':
		return s.literal("false")
	case c != '{' && c != '[':
		return s.number()
	case depth >= MaxDepth:
		return nil, ErrTooDeep
	case c == '{':
		return s.canonicalObject(depth + 1)
	default:
		return s.canonicalArray(depth + 1)
	}
}

// readMembers reads an object and appends its members to s.members.
func (s *Scanner) readMembers(depth int) error {
	more, err := s.open('{', '}')
	for more && err == nil {
		var m member
		m.name, err = s.name()
		if err != nil {
			return err
		}
		m.value, err = s.canonical(depth)
		if err != nil {
			return err
		}
		s.members = append(s.members, m)
		more, err = s.next('}')
	}
	return err
}

func (s *Scanner) canonicalObject(depth int) ([]byte, error) {
	start, outerMembers := len(s.arena), len(s.members)
	if err := s.readMembers(depth); err != nil {
		return nil, err
	}
	members := s.members[outerMembers:]
	slices.SortStableFunc(members, compareNames)
	built := len(s.arena)
	s.arena = append(s.arena, '{')
	for i, m := range members {
		if i > 0 {
			s.arena = append(s.arena, ',')
		}
		s.arena = m.appendTo(s.arena)
	}
	s.arena = append(s.arena, '}')
	// Moving the object over its parts keeps memory from growing with depth.
	s.arena = append(s.arena[:start], s.arena[built:]...)
	s.members = s.members[:outerMembers]
	return s.arena[start:], nil
}

func (s *Scanner) canonicalArray(depth int) ([]byte, error) {
	start := len(s.arena)
	s.arena = append(s.arena, '[')
	err := s.Array(func() error {
		if len(s.arena) > start+1 {
			s.arena = append(s.arena, ',')
		}
		end := len(s.arena)
		element, err := s.canonical(depth)
		s.arena = append(s.arena[:end], element...)
		return err
	})
	s.arena = append(s.arena, ']')
	return s.arena[start:], err
}

func (s *Scanner) literal(word string) ([]byte, error) {
	end := s.pos + len(word)
	if end > len(s.text) || string(s.text[s.pos:end]) != word {
		return nil, s.expected("a value")
	}
	text := s.text[s.pos:end]
	s.pos = end
	return text, nil
}

func (s *Scanner) number() ([]byte, error) {
	start := s.pos
	s.accept('-')
	valid := s.accept('0') || s.digits()
	if valid && s.accept('.') {
		valid = s.digits()
	}
	if valid && (s.accept('e') || s.accept('E')) {
		_ = s.accept('+') || s.accept('-')
		valid = s.digits()
	}
	if !valid {
		return nil, s.expected("a value")
	}
	return s.text[start:s.pos], nil
}

func (s *Scanner) accept(c byte) bool {
	found := s.pos < len(s.text) && s.text[s.pos] == c
	if found {
		s.pos++
	}
	return found
}

func (s *Scanner) digits() bool {
	start := s.pos
	for s.pos < len(s.text) && '0' <= s.text[s.pos] && s.text[s.pos] <= '9' {
		s.pos++
	}
	return s.pos > start
}
