package simulator

import (
	"sync"
	"time"
)

// Endpoint is one of the two services.
type Endpoint int

// The values of Endpoint.
const (
	AuditAPI Endpoint = iota
	TokenService
)

// Request is what the server understood of a request.
type Request struct {
	Endpoint Endpoint
	// Received is by the local clock.
	Received time.Time
	// ClientID is empty where the request does not show it.
	ClientID string
	// InFlight counts the client's unanswered requests to this endpoint when
	// this one arrived, itself included.
	InFlight int

	// Query is the same for all pages of a query, and Page counts them from 1.
	// They and the range and filters are zero unless it is a valid audit request.
	Query                  uint64
	Page                   int
	Start, End             time.Time
	Products, GeoLocations []string

	// Status is 0 while there is no answer, and if there never was one.
	Status int
}

// Span is the width of the range asked for.
func (r Request) Span() time.Duration { return r.End.Sub(r.Start) }

// Covers reports whether a time lies strictly inside the range asked for.
func (r Request) Covers(at time.Time) bool { return at.After(r.Start) && at.Before(r.End) }

// Requests returns the endpoint's requests in the order of their arrival.
func (s *Server) Requests(endpoint Endpoint) []Request {
	s.log.mu.Lock()
	defer s.log.mu.Unlock()
	var requests []Request
	for _, request := range s.log.requests {
		if request.Endpoint == endpoint {
			requests = append(requests, request)
		}
	}
	return requests
}

// RequestCount is the number of requests that the endpoint has received.
func (s *Server) RequestCount(endpoint Endpoint) int {
	s.log.mu.Lock()
	defer s.log.mu.Unlock()
	return s.log.counts[endpoint]
}

type caller struct {
	endpoint Endpoint
	clientID string
}

type requestLog struct {
	mu       sync.Mutex
	requests []Request
	counts   [TokenService + 1]int
	inFlight map[caller]int
}

// begin fills in InFlight and returns the request's place in the log.
func (l *requestLog) begin(request *Request) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.inFlight == nil {
		l.inFlight = map[caller]int{}
	}
	from := caller{request.Endpoint, request.ClientID}
	l.inFlight[from]++
	l.counts[request.Endpoint]++
	request.InFlight = l.inFlight[from]
	l.requests = append(l.requests, *request)
	return len(l.requests) - 1
}

func (l *requestLog) end(number, status int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	request := &l.requests[number]
	request.Status = status
	l.inFlight[caller{request.Endpoint, request.ClientID}]--
}
