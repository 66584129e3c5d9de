package transport

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"strings"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

// keyring holds the PEM text of a `tls:` block's files.
type keyring struct {
	ca, certificate string
	key             secret.Text
}

func readKeyring(block *setting.Block) keyring {
	given := block.SecretKey("key")
	k := keyring{
		ca:          readCertificates(block, "ca_file"),
		certificate: readCertificates(block, "cert_file"),
		key:         secret.Text(readPEM(block, given, block.SecretBytes("key"))),
	}
	switch {
	case k.certificate == "" && k.key == "":
	case k.certificate == "":
		block.Fail("cert_file", "missing; %s needs its certificate", given)
	case block.Failed(given):
	case k.key == "":
		block.Fail("key_file", "missing; cert_file needs its private key")
	default:
		if _, err := k.pair(); err != nil {
			block.Fail(given, "%v; name the unencrypted PEM key of cert_file", err)
		}
	}
	return k
}

// readPEM also takes DER, which is what Windows exports by default.
func readPEM(block *setting.Block, key string, content []byte) string {
	if _, err := x509.ParseCertificate(content); err == nil {
		return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: content}))
	}
	text, err := setting.DecodePEM(content)
	if err != nil {
		block.Fail(key, "not a PEM file; name one that holds a -----BEGIN line")
	} else if text == "" && block.Has(key) {
		block.Fail(key, "the file is empty; name one that holds a -----BEGIN line")
	}
	return text
}

func readCertificates(block *setting.Block, key string) string {
	text := readPEM(block, key, block.FileBytes(key))
	const begin = "-----BEGIN CERTIFICATE-----"
	usable := 0
	for i, rest := range strings.Split(text, begin)[1:] {
		if x509.NewCertPool().AppendCertsFromPEM([]byte(begin + rest)) {
			usable++
		} else {
			block.Warn(key, "its certificate number %d is damaged, and is left out; export it again", i+1)
		}
	}
	if block.Has(key) && usable == 0 {
		block.Fail(key, "holds no certificate; name a PEM file with "+begin)
	}
	return text
}

func (k *keyring) pair() (tls.Certificate, error) {
	return tls.X509KeyPair([]byte(k.certificate), []byte(k.key))
}

// config trusts the CA beside the system's, since a proxy and the server behind
// it may need one each.
func (k *keyring) config() *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if k.ca != "" {
		pool, err := x509.SystemCertPool()
		if err != nil {
			pool = x509.NewCertPool()
		}
		pool.AppendCertsFromPEM([]byte(k.ca))
		config.RootCAs = pool
	}
	pair, missing := k.pair()
	config.GetClientCertificate = func(request *tls.CertificateRequestInfo) (*tls.Certificate, error) {
		noteCertificateRequest(request.Context())
		if missing != nil || request.SupportsCertificate(&pair) != nil {
			return &tls.Certificate{}, nil
		}
		return &pair, nil
	}
	return config
}
