package audit

// shape is the member names of a record, in order. The records of a page nearly
// always share one, and then need neither their names read nor their members sorted.
type shape struct {
	// text holds each name with its quotes and colon, and ends where each ends.
	text []byte
	ends []int
}

// learn keeps no shape with a name that holds an escape or a control character.
func (h *shape) learn(members []member) {
	h.text, h.ends = h.text[:0], h.ends[:0]
	for _, m := range members {
		if plainRun(m.name, 1) != len(m.name)-1 {
			h.ends = h.ends[:0]
			return
		}
		h.text = append(append(h.text, m.name...), ':')
		h.ends = append(h.ends, len(h.text))
	}
}

// readKnownShape is readMembers for a record of the last one's shape, with no
// space around its names. For any other it reports false and reads nothing.
func (s *Scanner) readKnownShape() bool {
	text, start := s.text, s.pos
	pos, from, before := start, 0, byte('{')
	for _, to := range s.shape.ends {
		name := s.shape.text[from:to]
		at := pos + 1 + len(name)
		if at+len("null") > len(text) || text[pos] != before || string(text[pos+1:at]) != string(name) {
			break
		}
		var value []byte
		if string(text[at:at+len("null")]) == "null" {
			pos = at + len("null")
			value = text[at:pos]
		} else if end := plainRun(text, at+1); text[at] == '"' && end < len(text) && text[end] == '"' {
			pos = end + 1
			value = text[at:pos]
		} else {
			var err error
			s.pos = at
			value, err = s.canonical(1)
			if err != nil {
				break
			}
			pos = s.pos
		}
		s.members = append(s.members, member{name[:len(name)-1], value})
		from, before = to, ','
	}
	if from > 0 && from == len(s.shape.text) && pos < len(text) && text[pos] == '}' {
		s.pos = pos + 1
		return true
	}
	s.pos = start
	s.begin()
	return false
}
