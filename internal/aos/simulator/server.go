// Package simulator serves the AOS audit API and its token service over real
// HTTP. It follows the vendor's documentation, and has a switch for everything
// that the documentation leaves open and for every fault worth surviving.
//
// It is the oracle that the product is compared with, so it shares no code
// with the product.
package simulator

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"sync"
	"time"
)

// The credentials that a server accepts unless its Options name others.
const (
	DefaultClientID     = "5d1c9e7a-0000-4000-8000-00000000a05a"
	DefaultClientSecret = "simulated-client-secret" // It opens only the simulator.
)

const (
	auditPath = "/aos/audit"
	tokenPath = "/connect/token" // A path, not a credential.
)

// Options are the settings that are fixed for a server's life.
type Options struct {
	// ClientID defaults to DefaultClientID.
	ClientID string
	// AnyClientID accepts every client id, so that one server stands in for
	// many tenants. They share the secret and see the same records.
	AnyClientID bool
	// ClientSecret defaults to DefaultClientSecret.
	ClientSecret string
	// Certificate is the one whose key may sign client assertions.
	Certificate *x509.Certificate
	// TLS serves HTTPS with a new self-signed certificate: see CertificatePEM.
	TLS bool
	// Listen defaults to a free port on 127.0.0.1.
	Listen string
	// Listener, if set, is served in place of Listen.
	Listener net.Listener
	// Behaviour is how the server acts until SetBehaviour is called.
	Behaviour Behaviour
}

// Server is a running simulator. Its methods are safe for concurrent use, also
// from Behaviour.Intercept.
type Server struct {
	options        Options
	origin         string
	certificatePEM []byte
	httpServer     *http.Server
	stopped        chan struct{}

	store   store
	queries queryTable
	tokens  tokenTable
	quotas  quotaTable
	log     requestLog

	mu         sync.Mutex
	behaviour  Behaviour
	clockMoved time.Duration
	dice       *rand.Rand
	scripts    map[Endpoint][]Fault
}

// Start listens and serves until Close is called. The server has no records yet.
func Start(options Options) (*Server, error) {
	options.ClientID = cmp.Or(options.ClientID, DefaultClientID)
	options.ClientSecret = cmp.Or(options.ClientSecret, DefaultClientSecret)

	listener, err := options.Listener, error(nil)
	if listener == nil {
		listener, err = net.Listen("tcp", cmp.Or(options.Listen, "127.0.0.1:0"))
	}
	if err != nil {
		return nil, fmt.Errorf("start the simulator: %w", err)
	}
	s := &Server{
		options: options,
		origin:  "http://" + listener.Addr().String(),
		stopped: make(chan struct{}),
		scripts: map[Endpoint][]Fault{},
	}
	if options.TLS {
		var certificate tls.Certificate
		certificate, s.certificatePEM, err = selfSignedCertificate(listener.Addr())
		if err != nil {
			_ = listener.Close()
			return nil, fmt.Errorf("start the simulator: %w", err)
		}
		s.origin = "https://" + listener.Addr().String()
		listener = tls.NewListener(listener, &tls.Config{
			Certificates: []tls.Certificate{certificate},
			MinVersion:   tls.VersionTLS12,
		})
	}
	s.SetBehaviour(options.Behaviour)

	routes := http.NewServeMux()
	routes.HandleFunc("GET "+auditPath, s.serveAudit)
	routes.HandleFunc("POST "+tokenPath, s.serveToken)
	s.httpServer = &http.Server{
		Handler:           routes,
		ReadHeaderTimeout: time.Minute,
		// Clients that hang up or distrust the certificate are routine here.
		ErrorLog: log.New(io.Discard, "", 0),
	}
	go func() {
		defer close(s.stopped)
		_ = s.httpServer.Serve(listener)
	}()
	return s, nil
}

// URL is the API's origin, without /aos/audit.
func (s *Server) URL() string { return s.origin }

// TokenURL is the address of the token service.
func (s *Server) TokenURL() string { return s.origin + tokenPath }

// CertificatePEM is the certificate that clients of a TLS server must trust.
func (s *Server) CertificatePEM() []byte { return s.certificatePEM }

// Add makes records appear, whatever their time: an old one is a late record.
// It takes time in proportion to all that the server holds, so add in bulk.
func (s *Server) Add(records ...Record) { s.store.add(records) }

// Remove makes the records that it picks vanish, and returns them.
func (s *Server) Remove(picks func(Record) bool) []Record { return s.store.remove(picks) }

// Records returns all that was added and not removed, oldest first.
func (s *Server) Records() []Record { return s.store.all() }

// Behaviour returns the current behaviour.
func (s *Server) Behaviour() Behaviour {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.behaviour
}

// SetBehaviour applies to the requests that arrive from now on.
func (s *Server) SetBehaviour(behaviour Behaviour) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.behaviour = behaviour
	s.dice = rand.New(rand.NewPCG(behaviour.Seed, 0)) // Repeatable on purpose.
}

// Switch changes some of the behaviour, for the requests that arrive from now
// on. The change must not call the server.
func (s *Server) Switch(change func(*Behaviour)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.behaviour)
}

// Script answers the endpoint's next requests with these faults, one each.
// A nil fault lets its request through.
func (s *Server) Script(endpoint Endpoint, faults ...Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.scripts[endpoint] = append(s.scripts[endpoint], faults...)
}

// Close stops the server and drops its connections, hanging ones too.
func (s *Server) Close() {
	_ = s.httpServer.Close()
	<-s.stopped
}

// faultFor returns nil when the request is to be answered properly.
func (s *Server) faultFor(x *exchange) Fault {
	if x.behaviour.Intercept != nil {
		if fault := x.behaviour.Intercept(x.request); fault != nil {
			return fault
		}
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if script := s.scripts[x.request.Endpoint]; len(script) > 0 {
		s.scripts[x.request.Endpoint] = script[1:]
		return script[0]
	}
	choices := x.behaviour.Faults
	if x.request.Endpoint == TokenService {
		choices = x.behaviour.TokenFaults
	}
	if len(choices) > 0 && s.dice.Float64() < x.behaviour.FaultRate {
		return choices[s.dice.IntN(len(choices))]
	}
	return nil
}
