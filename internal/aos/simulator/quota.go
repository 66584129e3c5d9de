package simulator

import (
	"cmp"
	"math"
	"net/http"
	"sync"
	"time"
)

// Quota allows some requests, and then none for a while, again and again.
type Quota struct {
	// Requests is how many are allowed. Zero is no limit.
	Requests int
	// Pause begins with the first refusal. It runs by the server's clock, so
	// Server.MoveClock can end it, as can Server.RenewQuota.
	Pause time.Duration
	// Status defaults to 429.
	Status int
	// RetryAfter is how a refusal tells the rest of the pause.
	RetryAfter RetryAfterForm
}

// RetryAfterForm is the form of a Retry-After header.
type RetryAfterForm int

// The values of RetryAfterForm.
const (
	InSeconds RetryAfterForm = iota
	AsDate
	NoRetryAfter
)

// RenewQuota ends every client's pause and gives it its full quota.
func (s *Server) RenewQuota() {
	s.quotas.mu.Lock()
	defer s.quotas.mu.Unlock()
	s.quotas.accounts = nil
}

type account struct {
	used        int
	pausedUntil time.Time
}

type quotaTable struct {
	mu       sync.Mutex
	accounts map[string]account // by client id
}

// charge counts a request, and returns its refusal if it is one too many.
func (t *quotaTable) charge(clientID string, b *Behaviour) Fault {
	t.mu.Lock()
	defer t.mu.Unlock()
	quota, now := b.Quota, b.now()
	if quota.Requests == 0 {
		t.accounts = nil
		return nil
	}
	if t.accounts == nil {
		t.accounts = map[string]account{}
	}
	a := t.accounts[clientID]
	if !a.pausedUntil.IsZero() && !now.Before(a.pausedUntil) {
		a = account{}
	}
	a.used++
	if a.used > quota.Requests && a.pausedUntil.IsZero() {
		a.pausedUntil = now.Add(quota.Pause)
	}
	t.accounts[clientID] = a
	if a.pausedUntil.IsZero() {
		return nil
	}
	status, rest := cmp.Or(quota.Status, http.StatusTooManyRequests), a.pausedUntil.Sub(now)
	switch quota.RetryAfter {
	case InSeconds:
		return RetryAfterSeconds(status, int(math.Ceil(rest.Seconds())))
	case AsDate:
		return RetryAfterDate(status, rest)
	default:
		return Status(status)
	}
}
