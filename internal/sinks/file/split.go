package file

import (
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

// share is the part of a batch that goes to one path.
type share struct {
	path string
	// text is a line end and then the lines, so that a line end lies before
	// every line, ready to close another program's unfinished line in the same write.
	text []byte
	mark mark
	// present is how many bytes of expected already stand at the mark.
	present int

	firstEvent, lastEvent int
}

func (s *share) lines() []byte { return s.text[1:] }

// expected returns what belongs at the mark's offset.
func (s *share) expected() []byte {
	if s.mark.Separate {
		return s.text[s.mark.Elsewhere:]
	}
	return s.lines()[s.mark.Elsewhere:]
}

// splitter formats batches into one buffer, which it uses again for the next.
type splitter struct {
	path   pattern
	format format.Format
	buffer []byte
	// next chains the indexes of a share's events; 0 ends a chain.
	next []int
}

func (s *splitter) split(events []audit.Event) []*share {
	shares := s.group(events)
	s.buffer = s.buffer[:0]
	bounds := make([]int, len(shares)+1)
	for n, share := range shares {
		s.buffer = append(s.buffer, '\n')
		for i, more := share.firstEvent, true; more; i, more = s.next[i], s.next[i] != 0 {
			s.buffer = append(s.format(s.buffer, events[i]), '\n')
		}
		bounds[n+1] = len(s.buffer)
	}
	for n, share := range shares {
		share.text = s.buffer[bounds[n]:bounds[n+1]]
	}
	return shares
}

func (s *splitter) group(events []audit.Event) []*share {
	var shares []*share
	byRoute, byPath := map[route]*share{}, map[string]*share{}
	s.next = s.next[:0]
	for i, event := range events {
		s.next = append(s.next, 0)
		route := s.path.route(event)
		target := byRoute[route]
		if target == nil {
			path := s.path.expand(event)
			if byPath[path] == nil {
				byPath[path] = &share{path: path, firstEvent: i}
				shares = append(shares, byPath[path])
			}
			target = byPath[path]
			byRoute[route] = target
		}
		if i != target.firstEvent {
			s.next[target.lastEvent] = i
		}
		target.lastEvent = i
	}
	return shares
}
