package aos

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/youmark/pkcs8"
	"golang.org/x/text/encoding/unicode"
	"software.sslmate.com/src/go-pkcs12"

	"auditshipper/internal/config/secret"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func selfSigned(key crypto.Signer) *x509.Certificate {
	template := &x509.Certificate{NotAfter: time.Date(2031, 1, 1, 0, 0, 0, 0, time.UTC)}
	return must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))))
}

func pemText(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func TestParseCertificate(t *testing.T) {
	key, otherKey := must(rsa.GenerateKey(rand.Reader, 2048)), ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	leaf, other := selfSigned(key), selfSigned(otherKey)
	leafPEM, otherPEM := pemText("CERTIFICATE", leaf.Raw), pemText("CERTIFICATE", other.Raw)
	keyPEM := pemText("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key)))
	locked := leafPEM + pemText("ENCRYPTED PRIVATE KEY", must(pkcs8.MarshalPrivateKey(key, []byte("pw"), nil)))
	pfx := func(encoder *pkcs12.Encoder, password string) string {
		return string(must(encoder.Encode(key, leaf, []*x509.Certificate{other}, password)))
	}
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for _, c := range []struct {
		name, content string
		password      secret.Text
		problem       string
	}{
		{"PKCS 8", leafPEM + keyPEM, "", ""},
		{"PKCS 1, key first", pemText("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)) + leafPEM, "", ""},
		{"chain and remarks", "Bag Attributes\n" + otherPEM + leafPEM + keyPEM, "", ""},
		{"saved on Windows", must(utf16.String(strings.ReplaceAll(leafPEM+keyPEM, "\n", "\r\n"))), "", ""},
		{"encrypted PEM", locked, "pw", ""},
		{"modern pfx", pfx(pkcs12.Modern, "pä55"), "pä55", ""},
		{"legacy pfx", pfx(pkcs12.LegacyDES, "pw"), "pw", ""},
		{"pfx without a password", pfx(pkcs12.Modern, ""), "", ""},
		{"PEM, no password", locked, "", "certificate_password"},
		{"PEM, wrong password", locked, "no", "certificate_password"},
		{"pfx, wrong password", pfx(pkcs12.Modern, "pw"), "no", "certificate_password"},
		{"no key", leafPEM, "", "no RSA private key"},
		{"key of another kind", otherPEM + pemText("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(otherKey))), "", "no RSA private key"},
		{"another key's certificate", otherPEM + keyPEM, "", "no certificate for its private key"},
		{"damaged key", leafPEM + pemText("RSA PRIVATE KEY", []byte("x")), "", "RSA PRIVATE KEY is damaged"},
		{"cer", string(leaf.Raw), "", "not the .cer"},
		{"empty", "", "", "neither PEM nor PKCS #12"},
	} {
		t.Run(c.name, func(t *testing.T) {
			certificate, err := ParseCertificate([]byte(c.content), c.password)
			if c.problem != "" {
				assert.ErrorContains(t, err, c.problem)
				return
			}
			require.NoError(t, err)
			assert.True(t, leaf.Equal(certificate.leaf) && key.Equal(certificate.key))
			assert.Equal(t, leaf.NotAfter, certificate.Expiry())
		})
	}
}

func TestAssertion(t *testing.T) {
	const tokenURL = "https://identity.example/connect/token"
	key := must(rsa.GenerateKey(rand.Reader, 2048))
	certificate := &Certificate{leaf: selfSigned(key), key: key}
	thumbprint := sha1.Sum(certificate.leaf.Raw)
	ids := map[string]bool{}
	for _, skew := range []time.Duration{-10 * time.Minute, 10 * time.Minute} {
		var claims jwt.RegisteredClaims
		token, err := jwt.ParseWithClaims(must(certificate.assertion("app", tokenURL)), &claims,
			func(*jwt.Token) (any, error) { return key.Public(), nil },
			jwt.WithValidMethods([]string{"RS256"}), jwt.WithIssuer("app"), jwt.WithSubject("app"), jwt.WithAudience(tokenURL),
			jwt.WithTimeFunc(func() time.Time { return time.Now().Add(skew) }))
		require.NoError(t, err)
		assert.Equal(t, time.Hour, claims.ExpiresAt.Sub(claims.NotBefore.Time))
		assert.Equal(t, strings.ToUpper(hex.EncodeToString(thumbprint[:])), token.Header["kid"])
		assert.Equal(t, base64.RawURLEncoding.EncodeToString(thumbprint[:]), token.Header["x5t"])
		ids[claims.ID] = true
	}
	assert.Len(t, ids, 2, "jti is new each time")
}
