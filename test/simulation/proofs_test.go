//go:build linux

package simulation_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/internal/archive/verify"
)

// This file has the keys and the time stamps of a life.

const authorityPort = 7000

func startAuthority(t *testing.T) *tsatest.Authority {
	authority := tsatest.StandIn(t, time.Now)
	server := &httptest.Server{Listener: inMemory.listen(authorityPort), Config: &http.Server{Handler: authority}}
	server.Start()
	t.Cleanup(server.Close)
	return authority
}

func keyNumber(n int) ed25519.PrivateKey {
	seed := sha256.Sum256(fmt.Append(nil, "key ", n))
	return ed25519.NewKeyFromSeed(seed[:])
}

func publicKeyNumber(n int) ed25519.PublicKey { return keyNumber(n).Public().(ed25519.PublicKey) }

func (w *world) newKey() int {
	w.newestKey++
	return w.newestKey
}

// handOver follows the guide, but leaves the old key in the config. An unsigned archive gets its first key.
func (w *world) handOver() {
	w.edit(func(s *settings) { s.key, s.previousKey = w.newKey(), s.key })
}

// bringBackKey mostly brings back a retired key.
func (w *world) bringBackKey() {
	handOverAndRun := func() {
		w.handOver()
		w.run()
		w.stop()
	}
	if w.settings.key == 0 {
		handOverAndRun()
	}
	earlier := pick(w, w.settings.key, 1+w.dice.IntN(w.newestKey))
	handOverAndRun()
	w.edit(func(s *settings) { s.key, s.previousKey = earlier, 0 })
}

// useKeyInForce takes the key that `verify` shows last. If it shows none, only the previous key goes.
func (w *world) useKeyInForce() {
	key := w.settings.key
	source, err := reader.Open(w.archiveDir())
	require.NoError(w.t, err)
	last, err := source.LastEntry()
	require.NoError(w.t, err)
	for n := 1; n <= w.newestKey; n++ {
		if last.SignedBy(publicKeyNumber(n)) {
			key = n
		}
	}
	w.edit(func(s *settings) { s.key, s.previousKey = key, 0 })
	w.reload()
}

func (w *world) audit(policy verify.Policy) verify.Report {
	source, err := reader.Open(w.archiveDir())
	require.NoError(w.t, err)
	report, err := verify.Run(w.t.Context(), source.Folder, policy, nil)
	require.NoError(w.t, err)
	return report
}

// lackingStamp returns sealed days that have no stamp, or "". A stamp that counts against its day fails the life.
func (w *world) lackingStamp() string {
	if !w.settings.isStamped {
		return ""
	}
	for _, fault := range w.audit(verify.Policy{CheckToken: w.authority.Roots.Check}).Faults {
		switch fault.Kind {
		case archive.NotStamped:
			return "the stamps of " + fault.Detail
		case archive.RetiredKey, archive.Untrusted:
			w.fail("no error holds, and the archive has a fault: %v", fault)
		}
	}
	w.tally["lives that ended with every seal stamped"]++
	return ""
}

// requireFirstKeyIsEnough is for a life with no mishap.
func (w *world) requireFirstKeyIsEnough() {
	report := w.audit(verify.Policy{})
	if report.KeyPeriods[0].Key == "" {
		return // It began unsigned.
	}
	report = w.audit(verify.Policy{Trust: scan.Trust{Keys: []ed25519.PublicKey{publicKeyNumber(1)}}})
	require.Empty(w.t, report.Faults)
	require.Len(w.t, report.KeyPeriods, w.newestKey)
}
