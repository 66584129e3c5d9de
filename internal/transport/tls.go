// Package transport holds what every network client here shares: TLS, proxies
// and the parts of HTTP that are easy to get wrong.
package transport

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"

	"auditshipper/internal/secret"
	"auditshipper/internal/setting"
)

// TLS holds the PEM text of a `tls:` block. Its zero value trusts the system's CAs.
type TLS struct {
	ca, certificate string
	key             secret.Text
}

// ReadTLS reads and checks the `tls:` block within parent.
func ReadTLS(parent *setting.Block) TLS {
	block := parent.Block("tls")
	t := TLS{
		ca:          readCertificates(block, "ca_file"),
		certificate: readCertificates(block, "cert_file"),
		key:         secret.Text(readPEM(block, "key_file")),
	}
	switch {
	case t.certificate == "" && t.key == "":
	case t.certificate == "":
		block.Fail("cert_file", "missing; key_file needs its certificate")
	case t.key == "":
		block.Fail("key_file", "missing; cert_file needs its private key")
	default:
		if _, err := tls.X509KeyPair([]byte(t.certificate), []byte(t.key)); err != nil {
			block.Fail("key_file", "%v; name the unencrypted PEM key of cert_file", err)
		}
	}
	return t
}

// readPEM also takes DER, which is what Windows exports by default.
func readPEM(block *setting.Block, key string) string {
	content := block.FileBytes(key)
	if _, err := x509.ParseCertificate(content); err == nil {
		return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: content}))
	}
	text, err := setting.DecodeText(content)
	if err != nil {
		block.Fail(key, "not a PEM file; name one that holds a -----BEGIN line")
	} else if text == "" && block.Has(key) {
		block.Fail(key, "the file is empty; name one that holds a -----BEGIN line")
	}
	return text
}

func readCertificates(block *setting.Block, key string) string {
	text := readPEM(block, key)
	if block.Has(key) && !x509.NewCertPool().AppendCertsFromPEM([]byte(text)) {
		block.Fail(key, "holds no certificate; name a PEM file with -----BEGIN CERTIFICATE-----")
	}
	return text
}

// IsSet reports whether the block held anything.
func (t TLS) IsSet() bool { return t != TLS{} }

// Config returns a new client configuration. The block's CA is trusted beside
// the system's, since a proxy and the server behind it may need one each.
func (t TLS) Config() *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if t.ca != "" {
		pool, err := x509.SystemCertPool()
		if err != nil {
			pool = x509.NewCertPool()
		}
		pool.AppendCertsFromPEM([]byte(t.ca))
		config.RootCAs = pool
	}
	if pair, err := tls.X509KeyPair([]byte(t.certificate), []byte(t.key)); err == nil {
		config.Certificates = []tls.Certificate{pair}
	}
	return config
}

// IsUntrusted reports whether err is about the server's certificate.
func IsUntrusted(err error) bool {
	var verification *tls.CertificateVerificationError
	return errors.As(err, &verification)
}
