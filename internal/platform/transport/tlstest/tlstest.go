// Package tlstest makes certificates for tests.
package tlstest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Identity is a self-signed certificate, which is its own CA, and its key.
type Identity struct {
	Certificate       [][]byte
	Fingerprint       string
	CertFile, KeyFile string

	key  *ecdsa.PrivateKey
	leaf *x509.Certificate
}

// New returns an identity for the hosts. With none it has no SAN, like Splunk's stock one.
func New(t testing.TB, hosts ...string) Identity {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "DefaultCert", SerialNumber: rand.Text()},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		IsCA: true, BasicConstraintsValid: true,
	}
	for _, host := range hosts {
		if address := net.ParseIP(host); address != nil {
			template.IPAddresses = append(template.IPAddresses, address)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	leaf, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	require.NoError(t, err)
	dir := t.TempDir()
	save := func(name, kind string, content []byte) string {
		path := filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content}), 0o600))
		return path
	}
	return Identity{
		Certificate: [][]byte{der}, key: key, leaf: leaf,
		Fingerprint: strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(der)), " ", ":"),
		CertFile:    save("cert.pem", "CERTIFICATE", der), KeyFile: save("key.pem", "PRIVATE KEY", private),
	}
}

// Server returns the configuration of a server that shows this identity.
func (i Identity) Server() *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{{Certificate: i.Certificate, PrivateKey: i.key}}}
}

// Demanding is Server for one that admits only the client.
func (i Identity) Demanding(client Identity) *tls.Config {
	config := i.Server()
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, x509.NewCertPool()
	config.ClientCAs.AddCert(client.leaf)
	return config
}

// Mount swaps the link for one to a folder with cert.pem and key.pem, as Kubernetes does.
func (i Identity) Mount(t testing.TB, link string) {
	require.NoError(t, os.Symlink(filepath.Dir(i.CertFile), link+".new"))
	require.NoError(t, os.Rename(link+".new", link))
}
