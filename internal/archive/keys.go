package archive

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
)

// Fingerprint returns the SHA-256, in hex, of a report's key in the form that
// `openssl pkey -pubin -outform DER` gives. It is empty for what is no key.
func Fingerprint(base64Key string) string {
	key, err := base64.StdEncoding.DecodeString(base64Key)
	if err != nil || len(key) != ed25519.PublicKeySize {
		return ""
	}
	der, _ := x509.MarshalPKIXPublicKey(ed25519.PublicKey(key)) // It fails only for other kinds of key.
	return HexSum(der)
}

// DescribeKey names a key in a message, by the start of its fingerprint.
func DescribeKey(key ed25519.PublicKey) string {
	if len(key) == 0 {
		return "no key"
	}
	const shownDigits = 16
	return "the key " + Fingerprint(base64.StdEncoding.EncodeToString(key))[:shownDigits] + "…"
}
