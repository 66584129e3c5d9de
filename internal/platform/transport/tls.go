// Package transport holds what every network client here shares: TLS, proxies
// and the parts of HTTP that are easy to get wrong.
package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strings"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

// TLS is a `tls:` block. Its zero value trusts the system's CAs.
type TLS struct {
	// files is nil where the block names none.
	files      *setting.Renewable[keyring]
	paths      [3]string
	serverName string
	pins       pins
}

// ReadTLS reads and checks the `tls:` block within parent.
func ReadTLS(parent *setting.Block) TLS {
	block := parent.Block("tls")
	t := TLS{serverName: readServerName(block), pins: readPins(block)}
	if files := setting.NewRenewable(block, readKeyring); *files.Current() != (keyring{}) {
		t.files = files
		t.paths = [...]string{block.Path("ca_file", ""), block.Path("cert_file", ""), block.Path("key_file", "")}
	}
	return t
}

// TrustFile is the TLS of a command that has no config. It trusts the CAs in a PEM file beside the system's.
func TrustFile(path string) (TLS, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return TLS{}, fmt.Errorf("%w; name a PEM file with the CA's certificate", err)
	}
	text, err := setting.DecodePEM(content)
	if err != nil || !x509.NewCertPool().AppendCertsFromPEM([]byte(text)) {
		return TLS{}, fmt.Errorf("%s holds no certificate; name a PEM file with -----BEGIN CERTIFICATE-----", path)
	}
	return TLS{files: setting.Fixed(keyring{ca: text}), paths: [3]string{path}}, nil
}

var dnsName = regexp.MustCompile(`^[A-Za-z0-9_-]+(\.[A-Za-z0-9_-]+)*\.?$`)

func readServerName(block *setting.Block) string {
	name := strings.TrimSpace(block.String("server_name", ""))
	if _, err := netip.ParseAddr(name); block.Has("server_name") && err != nil && !dnsName.MatchString(name) {
		block.Fail("server_name", "not a host's name; write one that the certificate holds, without a scheme, port or *, such as splunk.internal")
	}
	return name
}

// IsSet reports whether the block held anything.
func (t TLS) IsSet() bool { return t != TLS{} }

var noFiles = &keyring{}

// latest reads the files again. While they are unusable, as in the middle of a
// renewal, it returns the last good ones, and why.
func (t TLS) latest(ctx context.Context) (*keyring, error) {
	if t.files == nil {
		return noFiles, nil
	}
	return t.files.Renew(ctx)
}

func (t TLS) current() *keyring {
	if t.files == nil {
		return noFiles
	}
	return t.files.Current()
}

func (t TLS) config(keys *keyring) *tls.Config {
	config := keys.config()
	config.ServerName = t.serverName
	if t.pins != "" {
		// The handshake still proves that the server holds the pinned certificate's key.
		config.InsecureSkipVerify, config.VerifyConnection = true, t.pins.verify
	}
	return config
}

// Handshake secures a connection to hostPort, with the block's files as they are
// now. After a failure the connection is closed.
func (t TLS) Handshake(ctx context.Context, conn net.Conn, hostPort string) (*tls.Conn, error) {
	keys, unusable := t.latest(ctx)
	config := t.config(keys)
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(hostPort)
	}
	ctx, judge := watchHandshake(ctx)
	secure := tls.Client(conn, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, secret.WithUnusableRenewal(judge(err), unusable)
	}
	return secure, nil
}

// IsUntrusted reports whether err is about the server's certificate.
func IsUntrusted(err error) bool {
	var verification *tls.CertificateVerificationError
	return errors.As(err, &verification)
}
