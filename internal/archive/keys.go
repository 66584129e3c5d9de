package archive

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
)

// ParsePrivateKey reads an Ed25519 key in PKCS #8 PEM.
func ParsePrivateKey(text string) (ed25519.PrivateKey, error) {
	parsed, _ := x509.ParsePKCS8PrivateKey(firstBlock(text))
	if key, ok := parsed.(ed25519.PrivateKey); ok {
		return key, nil
	}
	return nil, errors.New("holds no unencrypted Ed25519 private key; make one with `openssl genpkey -algorithm ed25519 -out archive.key`")
}

// ParsePublicKey reads an Ed25519 public key in PEM.
func ParsePublicKey(text string) (ed25519.PublicKey, error) {
	parsed, _ := x509.ParsePKIXPublicKey(firstBlock(text))
	if key, ok := parsed.(ed25519.PublicKey); ok {
		return key, nil
	}
	return nil, errors.New("holds no Ed25519 public key; get it with `openssl pkey -in archive.key -pubout`")
}

func firstBlock(text string) []byte {
	if block, _ := pem.Decode([]byte(text)); block != nil {
		return block.Bytes
	}
	return nil
}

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
