package mask

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"regexp"

	"auditshipper/internal/audit"
)

// MinKeyBytes is the length of the shortest key that is taken.
const MinKeyBytes = 16

// Key is the secret from which pseudonyms and masked ids are made. It is not printed.
type Key struct{ secret *[]byte }

// NewKey refuses a key that is short enough to be guessed.
func NewKey(secret []byte) (Key, error) {
	if len(secret) < MinKeyBytes {
		return Key{}, fmt.Errorf("the key has %d bytes, and needs at least %d; make one with `openssl rand -hex 32`", len(secret), MinKeyBytes)
	}
	return Key{&secret}, nil
}

// IsZero reports whether there is no key.
func (k Key) IsZero() bool { return k.secret == nil }

const (
	pseudonymPrefix = "u-"
	pseudonymBytes  = 8
	// idPrefix has capitals, so that no user's name can yield a part of a masked id.
	idPrefix = "ID:"
)

var pseudonymForm = regexp.MustCompile(`^(?i)u-[0-9a-f]{16}$`)

// IsPseudonym reports whether the text has the form of one.
func IsPseudonym(text string) bool { return pseudonymForm.MatchString(text) }

// hasher makes pseudonyms and masked ids. A SIEM keeps both for years, so they must never change.
type hasher struct {
	mac        hash.Hash
	input, sum []byte
	pseudonyms cache[string]
}

func newHasher(key Key) hasher {
	return hasher{mac: hmac.New(sha256.New, *key.secret), pseudonyms: cache[string]{}}
}

func (h *hasher) hash(input []byte) []byte {
	h.mac.Reset()
	h.mac.Write(input)
	h.sum = h.mac.Sum(h.sum[:0])
	return h.sum
}

// ID returns the masked id. With the plain one, a reader could test guesses at the record.
func (h *hasher) ID(id audit.ID) audit.ID {
	h.input = hex.AppendEncode(append(h.input[:0], idPrefix...), id[:])
	return audit.ID(h.hash(h.input))
}

// Pseudonym returns the same text for a user's name in any letter case.
func (h *hasher) Pseudonym(name []byte) string {
	return h.pseudonyms.get(name, func(name []byte) string {
		return pseudonymPrefix + hex.EncodeToString(h.hash(bytes.ToLower(bytes.TrimSpace(name)))[:pseudonymBytes])
	})
}
