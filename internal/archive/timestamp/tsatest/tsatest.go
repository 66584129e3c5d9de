// Package tsatest has two time-stamping authorities for tests. One is `openssl ts`.
// The other is a stand-in that can tell any time, for tests with a clock of their own.
package tsatest

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"io"
	"math/big"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/timestamp"
)

// Authority is an HTTP handler.
type Authority struct {
	// RootFile holds the root's certificate in PEM.
	RootFile string
	Roots    timestamp.Roots
	// Requests counts all that came. While Down is set, each gets a 503.
	Requests atomic.Int32
	Down     atomic.Bool

	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
	reply       func(query []byte) ([]byte, error)
}

// newAuthority makes a root and a certificate that are valid around the given time, for two years each way.
func newAuthority(t testing.TB, around time.Time) *Authority {
	a := &Authority{RootFile: filepath.Join(t.TempDir(), "tsa-root.pem")}
	issue := func(template, parent *x509.Certificate, parentKey *ecdsa.PrivateKey) (*x509.Certificate, *ecdsa.PrivateKey) {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		require.NoError(t, err)
		if parent == nil {
			parent, parentKey = template, key
		}
		template.NotBefore, template.NotAfter, template.BasicConstraintsValid = around.AddDate(-2, 0, 0), around.AddDate(2, 0, 0), true
		der, err := x509.CreateCertificate(rand.Reader, template, parent, key.Public(), parentKey)
		require.NoError(t, err)
		certificate, err := x509.ParseCertificate(der)
		require.NoError(t, err)
		return certificate, key
	}
	root, rootKey := issue(&x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "Test root " + rand.Text()[:6]}, IsCA: true, KeyUsage: x509.KeyUsageCertSign}, nil, nil)
	// RFC 3161 wants this extension to be critical, and Go would not mark it so.
	forTimeStamps := pkix.Extension{Id: asn1.ObjectIdentifier{2, 5, 29, 37}, Critical: true, Value: der([]asn1.ObjectIdentifier{{1, 3, 6, 1, 5, 5, 7, 3, 8}})}
	a.certificate, a.key = issue(&x509.Certificate{
		SerialNumber: big.NewInt(2), Subject: pkix.Name{CommonName: "Test authority"}, KeyUsage: x509.KeyUsageDigitalSignature, ExtraExtensions: []pkix.Extension{forTimeStamps},
	}, root, rootKey)
	a.Roots = timestamp.Roots{root}
	writePEM(t, a.RootFile, "CERTIFICATE", root.Raw)
	return a
}

func writePEM(t testing.TB, path, kind string, content []byte) {
	require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}), 0o600))
}

// OpenSSL answers with `openssl ts -reply`. certificateID is the hash by which its tokens name their certificate: sha256 or sha1.
func OpenSSL(t testing.TB, certificateID string) *Authority {
	if _, err := exec.LookPath("openssl"); err != nil && os.Getenv("AUDITSHIPPER_REQUIRE_SERVERS") == "" {
		t.Skip("needs openssl")
	}
	a, dir := newAuthority(t, time.Now()), t.TempDir()
	key, err := x509.MarshalPKCS8PrivateKey(a.key)
	require.NoError(t, err)
	writePEM(t, filepath.Join(dir, "key"), "PRIVATE KEY", key)
	writePEM(t, filepath.Join(dir, "certificate"), "CERTIFICATE", a.certificate.Raw)
	settings := "[tsa]\nserial = serial\nsigner_cert = certificate\nsigner_key = key\nsigner_digest = sha256\n" +
		"default_policy = 1.2.3.4.1\ndigests = sha256\ness_cert_id_alg = " + certificateID + "\n"
	require.NoError(t, os.WriteFile(filepath.Join(dir, "settings"), []byte(settings), 0o600))
	var oneAtATime sync.Mutex
	a.reply = func(query []byte) ([]byte, error) {
		oneAtATime.Lock()
		defer oneAtATime.Unlock()
		if err := os.WriteFile(filepath.Join(dir, "query"), query, 0o600); err != nil {
			return nil, err
		}
		command := exec.Command("openssl", "ts", "-reply", "-config", "settings", "-section", "tsa", "-queryfile", "query")
		command.Dir = dir
		return command.Output()
	}
	return a
}

// Reply answers a query in DER.
func (a *Authority) Reply(query []byte) ([]byte, error) { return a.reply(query) }

func (a *Authority) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	a.Requests.Add(1)
	query, err := io.ReadAll(r.Body)
	if a.Down.Load() {
		w.WriteHeader(http.StatusServiceUnavailable)
		return
	}
	var reply []byte
	if err == nil {
		reply, err = a.reply(query)
	}
	if err != nil || r.Header.Get("Content-Type") != "application/timestamp-query" {
		w.WriteHeader(http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", "application/timestamp-reply")
	_, _ = w.Write(reply)
}

// Serve listens on loopback until the test ends, and returns the `timestamp` setting as one line of YAML.
func (a *Authority) Serve(t testing.TB) string {
	server := httptest.NewServer(a)
	t.Cleanup(server.Close)
	return "timestamp: {url: '" + server.URL + "', root_file: '" + a.RootFile + "'}"
}

// Stamp is a writer.Authority that needs no server.
func (a *Authority) Stamp(_ context.Context, list []byte) ([]byte, time.Time, error) {
	a.Requests.Add(1)
	reply, err := a.reply(queryFor(list))
	if err != nil {
		return nil, time.Time{}, err
	}
	at, err := a.Roots.Check(list, reply)
	return reply, at, err
}
