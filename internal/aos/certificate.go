package aos

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1" // The vendor names a certificate by its SHA-1 thumbprint.
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/youmark/pkcs8"
	"software.sslmate.com/src/go-pkcs12"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
)

// Certificate is an app's certificate with its private key.
type Certificate struct {
	leaf *x509.Certificate
	key  *rsa.PrivateKey
}

var errPassword = errors.New("its password is missing or wrong; set certificate_password")

// ParseCertificate reads a .pem or .pfx file, whatever it is named.
func ParseCertificate(content []byte, password secret.Text) (*Certificate, error) {
	key, chain, err := decodeKeyAndChain(content, string(password))
	if err != nil {
		return nil, err
	}
	rsaKey, ok := key.(*rsa.PrivateKey)
	if !ok {
		return nil, errors.New("holds no RSA private key; AOS needs the certificate and its RSA key in this one file")
	}
	for _, certificate := range chain {
		if rsaKey.PublicKey.Equal(certificate.PublicKey) {
			return &Certificate{leaf: certificate, key: rsaKey}, nil
		}
	}
	return nil, errors.New("holds no certificate for its private key; put both in this one file")
}

func decodeKeyAndChain(content []byte, password string) (crypto.PrivateKey, []*x509.Certificate, error) {
	if text, err := setting.DecodePEM(content); err == nil && strings.Contains(text, "-----BEGIN") {
		return decodePEM([]byte(text), []byte(password))
	}
	key, leaf, others, err := pkcs12.DecodeChain(content, password)
	switch {
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return nil, nil, errPassword
	case err != nil:
		return nil, nil, errors.New("is neither PEM nor PKCS #12; name a .pem or .pfx file that holds the private key too, not the .cer")
	}
	return key, append(others, leaf), nil
}

func decodePEM(text, password []byte) (key crypto.PrivateKey, chain []*x509.Certificate, err error) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		switch block.Type {
		case "CERTIFICATE":
			var certificate *x509.Certificate
			certificate, err = x509.ParseCertificate(block.Bytes)
			chain = append(chain, certificate)
		case "RSA PRIVATE KEY":
			key, err = x509.ParsePKCS1PrivateKey(block.Bytes)
		case "PRIVATE KEY":
			key, err = x509.ParsePKCS8PrivateKey(block.Bytes)
		case "ENCRYPTED PRIVATE KEY":
			key, err = pkcs8.ParsePKCS8PrivateKey(block.Bytes, password)
			if err != nil {
				return nil, nil, errPassword
			}
		}
		if err != nil {
			return nil, nil, fmt.Errorf("its %s is damaged or in an old encrypted form; export it again, as PKCS #8 or .pfx", block.Type)
		}
	}
	return key, chain, nil
}

// Expiry is when the certificate stops being valid.
func (c *Certificate) Expiry() time.Time { return c.leaf.NotAfter }

// assertion signs a token request by the local clock.
func (c *Certificate) assertion(clientID, tokenURL string) (string, error) {
	return c.assertionAt(time.Now(), clientID, tokenURL)
}

// assertionAt dates from before now, which may be ahead of the token service's clock.
func (c *Certificate) assertionAt(now time.Time, clientID, tokenURL string) (string, error) {
	notBefore := now.Add(-15 * time.Minute)
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{
		"iss": clientID,
		"sub": clientID,
		"aud": tokenURL,
		"jti": rand.Text(),
		"nbf": notBefore.Unix(),
		"exp": notBefore.Add(time.Hour).Unix(),
	})
	thumbprint := sha1.Sum(c.leaf.Raw) // See the import.
	token.Header["kid"] = fmt.Sprintf("%X", thumbprint)
	token.Header["x5t"] = base64.RawURLEncoding.EncodeToString(thumbprint[:])
	return token.SignedString(c.key)
}
