package harness

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"

	"github.com/stretchr/testify/require"
)

// WriteKeyPair writes name.key for signing an archive, and returns the path of its public key.
func (r *Rig) WriteKeyPair(name string) string {
	r.t.Helper()
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(r.t, err)
	der, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(r.t, err)
	r.WriteFile(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	der, err = x509.MarshalPKIXPublicKey(public)
	require.NoError(r.t, err)
	return r.Path(r.WriteFile(name+".pub", pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})))
}
