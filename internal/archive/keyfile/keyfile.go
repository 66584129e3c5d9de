// Package keyfile reads the Ed25519 keys that sign and verify an archive.
//
// It takes PEM in the forms that copying leaves it in, such as indented or on one
// line. No error quotes the text, and none advises a command that writes a file:
// the file at hand may be the only copy of a key.
package keyfile

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"

	"auditshipper/internal/config/setting"
)

// ParsePrivate returns the private key in the text, which is PKCS #8 in PEM.
// Public keys and certificates may stand beside it. An error reads on from the
// name of the setting: "holds a public key, …".
func ParsePrivate(text string) (ed25519.PrivateKey, error) {
	blocks, err := readBlocks(text)
	// A key that comes first signs, whatever follows it. Released configs rely on that.
	if len(blocks) > 0 && blocks[0].private != nil {
		return blocks[0].private, nil
	}
	if err != nil {
		return nil, err
	}
	var key ed25519.PrivateKey
	for _, b := range blocks {
		switch {
		case b.kind == encryptedKey:
			return nil, errors.New("holds an encrypted private key, and auditshipper takes no password for it; " +
				"`openssl pkey -in FILE` prints it decrypted, to be saved under a new name")
		case b.kind != privateKey:
		case b.private == nil:
			return nil, fmt.Errorf("holds %s; name an Ed25519 private key in PKCS #8 PEM", b)
		case key != nil && !key.Equal(b.private):
			return nil, errors.New("holds two different private keys; name a file with only the one that is to sign")
		default:
			key = b.private
		}
	}
	switch {
	case key != nil:
		return key, nil
	case len(blocks) > 0:
		return nil, fmt.Errorf("holds %s, and no private key; name the Ed25519 private key, which begins with %s", blocks[0], privateMarker)
	}
	return nil, errors.New("holds no Ed25519 private key in PEM; such a key begins with " + privateMarker)
}

// ReadPublic returns every public key in a PEM file, in order and each once. There
// is at least one. Its errors name the path.
func ReadPublic(path string) ([]ed25519.PublicKey, error) {
	text, err := setting.ReadText(path)
	if err != nil && mentionsKey.MatchString(path) {
		return nil, errors.New("this is the text of a key, not the name of its file")
	}
	if err != nil {
		return nil, err
	}
	keys, err := parsePublic(text)
	if err != nil {
		return nil, fmt.Errorf("%s %w", path, err)
	}
	return keys, nil
}

func parsePublic(text string) ([]ed25519.PublicKey, error) {
	blocks, err := readBlocks(text)
	if err != nil {
		return nil, err
	}
	var keys []ed25519.PublicKey
	isListed := func(key ed25519.PublicKey) bool {
		return slices.ContainsFunc(keys, func(listed ed25519.PublicKey) bool { return listed.Equal(key) })
	}
	for _, b := range blocks {
		if b.kind == publicKey && b.public != nil && !isListed(b.public) {
			keys = append(keys, b.public)
		}
	}
	for _, b := range blocks {
		switch {
		case isListed(b.public): // A private key beside its own public key leaves no key out.
		case len(keys) > 0 && (b.kind == certificate || b.kind == notAKey):
		case b.private != nil || b.kind == encryptedKey:
			return nil, fmt.Errorf("holds %s, where a public key belongs; keep it secret, and name its public key, "+
				"which `openssl pkey -in FILE -pubout` prints", b)
		default:
			return nil, fmt.Errorf("holds %s; name a file with only Ed25519 public keys, which begin with %s", b, publicMarker)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("holds no Ed25519 public key in PEM; such a key begins with " + publicMarker)
	}
	return keys, nil
}
