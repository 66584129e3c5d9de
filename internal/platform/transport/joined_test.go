package transport

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/transport/tlstest"
)

func TestEveryCertificateOfAJoinedFileIsTrusted(t *testing.T) {
	identities := []tlstest.Identity{tlstest.New(t), tlstest.New(t)}
	var texts []string
	for _, identity := range identities {
		text, err := os.ReadFile(identity.CertFile)
		require.NoError(t, err)
		texts = append(texts, strings.TrimSpace(string(text)))
	}
	damaged := "\n" + texts[0][:100] + "\n"
	for _, between := range []string{"", "\n\ufeff", "\ufeff", " ", "\r\n  ", "\n# Root CA\n", damaged} {
		dir := t.TempDir()
		require.NoError(t, os.WriteFile(filepath.Join(dir, "ca.pem"), []byte(strings.Join(texts, between)), 0o600))
		block, err := setting.Parse(filepath.Join(dir, "c.yaml"), "ca_file: ca.pem")
		require.NoError(t, err)

		ring := readKeyring(block)

		require.NoError(t, block.Finish())
		assert.Equal(t, between == damaged, len(block.Warnings()) > 0, "%q", between)
		for _, identity := range identities {
			leaf, err := x509.ParseCertificate(identity.Certificate[0])
			require.NoError(t, err)
			_, err = leaf.Verify(x509.VerifyOptions{Roots: ring.config().RootCAs})
			assert.NoError(t, err, "%q", between)
		}
	}
}
