package simulator

import "time"

// Now is the server's clock.
func (s *Server) Now() time.Time {
	behaviour := s.behaviourWithClock()
	return behaviour.now().UTC()
}

// SetClock sets the server's clock, which runs on from there whatever
// SetBehaviour does later. Access tokens and skipTokens do not age by it.
func (s *Server) SetClock(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clockMoved = time.Until(now) - s.behaviour.ClockSkew
}

// MoveClock moves the server's clock forwards, or back.
func (s *Server) MoveClock(by time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.clockMoved += by
}

func (s *Server) behaviourWithClock() Behaviour {
	s.mu.Lock()
	defer s.mu.Unlock()
	behaviour := s.behaviour
	behaviour.ClockSkew += s.clockMoved
	return behaviour
}

// now is the server's clock.
func (b *Behaviour) now() time.Time { return time.Now().Add(b.ClockSkew) }
