package e2e_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"software.sslmate.com/src/go-pkcs12"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func newAppCertificate(t *testing.T, lasts time.Duration) (*rsa.PrivateKey, *x509.Certificate) {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "auditshipper test"},
		NotBefore: time.Now().Add(-day),
		NotAfter:  time.Now().Add(lasts),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	require.NoError(t, err)
	certificate, err := x509.ParseCertificate(der)
	require.NoError(t, err)
	return key, certificate
}

func TestCertificateCredentials(t *testing.T) {
	t.Parallel()
	const password = "pfx-pässword" // It guards a key that this test makes.
	key, certificate := newAppCertificate(t, 365*day)
	must := func(content []byte, err error) []byte {
		require.NoError(t, err)
		return content
	}
	block := func(kind string, der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}) }
	public := block("CERTIFICATE", certificate.Raw)

	type file struct {
		name, password string
		content        []byte
	}
	inParallel(t, map[string]file{
		"PEM with PKCS 8": {"app.pem", "", slices.Concat(public, block("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))))},
		"PEM with PKCS 1": {"app.pem", "", slices.Concat(block("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)), public)},
		"modern PFX":      {"app.pfx", password, must(pkcs12.Modern.Encode(key, certificate, nil, password))},
		"legacy PFX":      {"app.pfx", password, must(pkcs12.LegacyDES.Encode(key, certificate, nil, password))},
		"open PFX":        {"app.pfx", "", must(pkcs12.Modern.Encode(key, certificate, nil, ""))},
	}, func(t *testing.T, f file) {
		// The local clock is minutes ahead, and a second assertion needs a new jti.
		rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{
			Certificate: certificate,
			Behaviour:   simulator.Behaviour{ClockSkew: -10 * time.Minute},
		}))
		rig.API.Script(simulator.TokenService, simulator.EchoCredentials(http.StatusInternalServerError))
		tenant := rig.Tenant()
		tenant.ClientSecret, tenant.CertificateFile, tenant.CertificatePassword = "", rig.WriteFile(f.name, f.content), f.password
		rig.Populate(1, 10)

		assert.NotContains(t, rig.Run("once").RequireExit(0).Output(), password)

		rig.RequireAllShipped()
	})
}

func TestSourcesOfTheSecret(t *testing.T) {
	t.Parallel()
	const secret = "a+b/c=d&e f%20$g" // It opens only the simulator.
	type source func(*harness.Rig)
	inParallel(t, map[string]source{
		"config": func(rig *harness.Rig) { rig.Tenant().ClientSecret = secret },
		"environment": func(rig *harness.Rig) {
			rig.Tenant().ClientSecret, rig.Env = "${AOS_SECRET}", []string{"AOS_SECRET=" + secret}
		},
		"file saved on Windows": func(rig *harness.Rig) {
			rig.Tenant().ClientSecret, rig.Tenant().ClientSecretFile = "", rig.WriteFile("secret.txt", []byte("\ufeff"+secret+"\r\n"))
		},
	}, func(t *testing.T, provide source) {
		rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{ClientSecret: secret}))
		provide(rig)
		rig.Populate(2, 10)

		rig.Once()

		rig.RequireAllShipped()
		assert.Equal(t, 1, rig.API.RequestCount(simulator.TokenService), "workers share a token")
	})
}

// The harness searches the output of every command in this suite for secrets.
// Here the server does its best to get them there.
func TestEchoedCredentialsStayOutOfTheOutput(t *testing.T) {
	t.Parallel()
	const secret = "s3cr3t+/=&<\"quoted\">" // It opens only the simulator.
	type echo struct {
		endpoint  simulator.Endpoint
		status    int
		logFormat string
	}
	inParallel(t, map[string]echo{
		"token service 200": {simulator.TokenService, http.StatusOK, "json"},
		"token service 400": {simulator.TokenService, http.StatusBadRequest, "console"},
		"token service 500": {simulator.TokenService, http.StatusInternalServerError, "json"},
		"API 200":           {simulator.AuditAPI, http.StatusOK, "console"},
		"API 400":           {simulator.AuditAPI, http.StatusBadRequest, "json"},
		"API 401":           {simulator.AuditAPI, http.StatusUnauthorized, "console"},
		"API 500":           {simulator.AuditAPI, http.StatusInternalServerError, "json"},
	}, func(t *testing.T, c echo) {
		rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{
			ClientSecret: secret,
			Behaviour:    simulator.Behaviour{Intercept: always(c.endpoint, simulator.EchoCredentials(c.status))},
		}))
		rig.Tenant().ClientSecret, rig.Config.Log.Format = secret, c.logFormat

		output := failingOnce(t, rig).Output()

		stem, _, _ := strings.Cut(secret, "+") // the part that no escaping changes
		assert.NotContains(t, output, stem)
		assert.NotContains(t, string(rig.ReadFile(harness.StateFile)), stem)
	})
}
