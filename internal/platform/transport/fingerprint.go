package transport

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"auditshipper/internal/config/setting"
)

// pins are fingerprints with spaces between them: a text, so that it compares.
type pins string

var errNotPinned = errors.New("the server's certificate is not the one in tls.fingerprint")

func readPins(block *setting.Block) pins {
	const fix = "write the 64 hex digits that `openssl x509 -noout -fingerprint -sha256` prints"
	var list []string
	for _, text := range block.Strings("fingerprint") {
		digest, err := hex.DecodeString(strings.ReplaceAll(text, ":", ""))
		switch {
		case err == nil && len(digest) == 20:
			block.Fail("fingerprint", "has the length of SHA-1, and must be SHA-256; %s", fix)
		case err != nil || len(digest) != sha256.Size:
			block.Fail("fingerprint", "not a SHA-256 fingerprint; %s", fix)
		}
		list = append(list, formatDigest(digest))
	}
	if len(list) == 0 && block.Has("fingerprint") {
		block.Fail("fingerprint", "empty; %s, or remove the key", fix)
	}
	return pins(strings.Join(list, " "))
}

// verify looks at the first certificate alone: anyone can send any others after it.
func (p pins) verify(state tls.ConnectionState) error {
	chain := state.PeerCertificates
	if len(chain) > 0 && slices.Contains(strings.Fields(string(p)), fingerprint(chain[0])) {
		return nil
	}
	return &tls.CertificateVerificationError{UnverifiedCertificates: chain, Err: errNotPinned}
}

// fingerprint is in the form that OpenSSL prints.
func fingerprint(certificate *x509.Certificate) string {
	digest := sha256.Sum256(certificate.Raw)
	return formatDigest(digest[:])
}

func formatDigest(digest []byte) string {
	return strings.ReplaceAll(fmt.Sprintf("% X", digest), " ", ":")
}
