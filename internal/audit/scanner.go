package audit

import (
	"bytes"
	"crypto/sha256"
	"fmt"
)

// MaxDepth is how deeply a record's objects and arrays may nest.
const MaxDepth = 1000

// ErrTooDeep reports a value nested beyond MaxDepth.
var ErrTooDeep = fmt.Errorf("a value is nested more than %d levels deep", MaxDepth)

// Scanner reads JSON text in one pass and fingerprints the records in it.
//
// Unlike encoding/json it keeps broken Unicode, repeated members and the
// spelling of numbers, all of which are evidence. What it returns may point
// into the text.
type Scanner struct {
	identity Identity
	text     []byte
	pos      int

	// untidy is set when the current value cannot be copied as it stands.
	untidy bool
	// arena holds canonical text that differs from the source.
	arena   []byte
	members []member
	// order is how the last record's members sorted; the next one's usually match.
	order  []int
	shape  shape
	hashed []byte
	// products lets the records of one product share its name.
	products []string
}

// NewScanner returns a scanner of text whose records belong to the tenant.
func NewScanner(tenantID string, text []byte) *Scanner {
	return Identity{TenantID: tenantID}.Scanner(text)
}

// Scanner returns a scanner of text that gives its records this identity.
func (i Identity) Scanner(text []byte) *Scanner { return &Scanner{identity: i, text: text} }

// Reset goes on to another text, and keeps what makes records of one shape quick to read.
func (s *Scanner) Reset(text []byte) *Scanner {
	s.text, s.pos = text, 0
	return s
}

// Peek returns the first byte of the next value, or 0 at the end of the text.
func (s *Scanner) Peek() byte {
	for ; s.pos < len(s.text); s.pos++ {
		c := s.text[s.pos]
		switch c {
		case ' ', '\t', '\r', '\n':
			s.untidy = true
		default:
			return c
		}
	}
	return 0
}

// End fails if anything but white space is left.
func (s *Scanner) End() error {
	s.Peek() // Skips the white space.
	if s.pos < len(s.text) {
		return s.expected("the end of the text")
	}
	return nil
}

// Object reads an object. Each call of visit must read that member's value.
func (s *Scanner) Object(visit func(name string) error) error {
	more, err := s.open('{', '}')
	for more && err == nil {
		var name []byte
		name, err = s.name()
		if err != nil {
			return err
		}
		err = visit(string(unquoted(name)))
		if err != nil {
			return err
		}
		more, err = s.next('}')
	}
	return err
}

// Array reads an array. Each call of visit must read one element.
func (s *Scanner) Array(visit func() error) error {
	more, err := s.open('[', ']')
	for more && err == nil {
		err = visit()
		if err != nil {
			return err
		}
		more, err = s.next(']')
	}
	return err
}

// Value reads any value and returns its text on one line.
func (s *Scanner) Value() ([]byte, error) {
	start := s.begin()
	if _, err := s.canonical(0); err != nil {
		return nil, err
	}
	return s.oneLine(start), nil
}

// Record reads any value as a record.
func (s *Scanner) Record() (Record, error) {
	start := s.begin()
	s.hashed = append(append(s.hashed[:0], s.identity.TenantID...), 0)
	var record Record
	if s.Peek() == '{' {
		actionTime, product, err := s.canonicalRecord()
		if err != nil {
			return Record{}, err
		}
		record.Product = s.productName(product)
		if bytes.HasPrefix(actionTime, []byte(`"`)) {
			record.Time = ParseTime(string(unquoted(actionTime)))
		}
	} else {
		canonical, err := s.canonical(0)
		if err != nil {
			return Record{}, err
		}
		s.hashed = append(s.hashed, canonical...)
	}
	record.Fingerprint = sha256.Sum256(s.hashed)
	record.JSON = s.oneLine(start)
	return record, nil
}

func (s *Scanner) productName(value []byte) string {
	const maxLength, maxShared = 64, 32
	value = value[:min(len(value), maxLength)]
	for _, name := range s.products {
		if name == string(value) {
			return name
		}
	}
	name := string(value)
	if len(s.products) < maxShared {
		s.products = append(s.products, name)
	}
	return name
}

func (s *Scanner) begin() (start int) {
	s.Peek() // Skips the white space.
	s.untidy, s.arena, s.members = false, s.arena[:0], s.members[:0]
	return s.pos
}

// oneLine returns the text from start, without white space between its tokens
// and with any bare control character in a string escaped.
func (s *Scanner) oneLine(start int) []byte {
	source := s.text[start:s.pos:s.pos]
	if !s.untidy {
		return source
	}
	line := make([]byte, 0, len(source))
	inString := false
	for i := 0; i < len(source); i++ {
		c := source[i]
		switch {
		case c == '\\':
			i++
			line = append(line, c, source[i])
		case c == '"':
			inString = !inString
			line = append(line, c)
		case inString && c < ' ':
			line = fmt.Appendf(line, `\u%04x`, c)
		case inString || c > ' ':
			line = append(line, c)
		}
	}
	return line
}

// open enters an object or array and reports whether it holds anything.
func (s *Scanner) open(opener, closer byte) (bool, error) {
	if s.Peek() != opener {
		return false, s.expected(string(opener))
	}
	s.pos++
	if s.Peek() == closer {
		s.pos++
		return false, nil
	}
	return true, nil
}

// next passes a comma and reports true, or the closer and reports false.
func (s *Scanner) next(closer byte) (bool, error) {
	c := s.Peek()
	if c != ',' && c != closer {
		return false, s.expected("a comma or " + string(closer))
	}
	s.pos++
	return c == ',', nil
}

// name reads a member's name and colon, and returns the canonical name.
func (s *Scanner) name() ([]byte, error) {
	if s.Peek() != '"' {
		return nil, s.expected("a member's name")
	}
	name, err := s.canonicalString()
	if err != nil {
		return nil, err
	}
	if s.Peek() != ':' {
		return nil, s.expected("a colon")
	}
	s.pos++
	return name, nil
}

func (s *Scanner) expected(what string) error {
	if s.pos >= len(s.text) {
		return fmt.Errorf("the JSON breaks off after %d bytes", len(s.text))
	}
	return fmt.Errorf("expected %s at byte %d", what, s.pos)
}

func unquoted(text []byte) []byte { return text[1 : len(text)-1] }
