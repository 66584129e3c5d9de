package scaffold

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"time"
)

func asPEM(kind string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})
}

func newSigningKeys() ([]File, error) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	privateDER, privateErr := x509.MarshalPKCS8PrivateKey(private)
	publicDER, publicErr := x509.MarshalPKIXPublicKey(public)
	return []File{
		{SigningKey, "signs the archive; keep it secret, and back it up", asPEM("PRIVATE KEY", privateDER), true},
		{PublicKey, "verifies the archive; give a copy to whoever audits it", asPEM("PUBLIC KEY", publicDER), false},
	}, errors.Join(privateErr, publicErr)
}

// newCertificate makes a self-signed one, which is all that an app registration needs.
func newCertificate(tenant string) (private, upload File, err error) {
	const bits, years, maxCommonName = 2048, 2, 64
	key, err := rsa.GenerateKey(rand.Reader, bits)
	if err != nil {
		return private, upload, err
	}
	name := "auditshipper " + tenant
	now := time.Now().UTC()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name[:min(len(name), maxCommonName)]},
		// The vendor's clock may be behind ours.
		NotBefore: now.Add(-time.Hour), NotAfter: now.AddDate(years, 0, 0),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	certificate, signErr := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	both := append(asPEM("CERTIFICATE", certificate), asPEM("PRIVATE KEY", keyDER)...)
	return File{"app.pem", "the app's certificate and private key, valid until " + template.NotAfter.Format(time.DateOnly), both, true},
		File{Upload, "the certificate alone, to upload", certificate, false},
		errors.Join(signErr, keyErr)
}
