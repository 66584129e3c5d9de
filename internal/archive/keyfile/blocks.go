package keyfile

import (
	"crypto/ed25519"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"fmt"
	"regexp"
	"strings"

	"auditshipper/internal/config/setting"
)

const (
	privateMarker = "-----BEGIN PRIVATE KEY-----"
	publicMarker  = "-----BEGIN PUBLIC KEY-----"
)

type kind string

const (
	privateKey   kind = "private key"
	publicKey    kind = "public key"
	encryptedKey kind = "encrypted private key"
	certificate  kind = "certificate"
	notAKey      kind = "PEM block that is no key"
)

// block is one thing that a key file holds.
type block struct {
	kind kind
	// detail says what sets a key apart from a usable one.
	detail string
	// A usable private key has both, and a usable public key only the second.
	private ed25519.PrivateKey
	public  ed25519.PublicKey
}

func (b block) String() string {
	if b.kind == encryptedKey {
		return "an " + string(b.kind)
	}
	return "a " + string(b.kind) + b.detail
}

var (
	commentedMarker = regexp.MustCompile(`(?m)^[\t\p{Zs}]*#[#\t\p{Zs}]*-----(BEGIN|END) .*$`)
	// mentionsKey also finds a marker whose dashes a word processor has changed.
	mentionsKey = regexp.MustCompile(`-----(BEGIN|END)|\b(BEGIN|END)[\s\p{Zs}][A-Z0-9\s\p{Zs}]*KEY`)
	// sshPublicKey finds a line of authorized_keys, or the form of RFC 4716.
	sshPublicKey = regexp.MustCompile(`(?m)^(ssh|ecdsa|sk)-\S+ AAAA|(BEGIN|END) SSH2 PUBLIC KEY`)
)

const inSSHFormat = " in OpenSSH's format, which is not read"

// readBlocks fails on a block that it cannot read, where pem.Decode would skip it, and
// then returns the blocks before that one. It ignores other text, and a block that is commented out with #.
func readBlocks(text string) ([]block, error) {
	text, err := setting.DecodeText([]byte(text))
	if err == nil {
		text, err = setting.DecodePEM([]byte(commentedMarker.ReplaceAllString(text, "")))
	}
	if err != nil {
		return nil, fmt.Errorf("is not PEM: %w", err)
	}
	var blocks []block
	damaged := func() error {
		return fmt.Errorf("holds a damaged PEM block (number %d); copy it again, from its BEGIN line to its END line", len(blocks)+1)
	}
	// The text between a BEGIN line and its END line, both included.
	var open strings.Builder
	for line := range strings.Lines(text) {
		begins := strings.HasPrefix(line, "-----BEGIN ")
		switch {
		case begins && open.Len() > 0:
			return blocks, damaged()
		case begins || open.Len() > 0:
			open.WriteString(line)
		case sshPublicKey.MatchString(line):
			blocks = append(blocks, block{kind: publicKey, detail: inSSHFormat})
		case !strings.HasPrefix(line, "#") && mentionsKey.MatchString(line):
			return blocks, damaged()
		}
		if open.Len() > 0 && strings.HasPrefix(line, "-----END ") {
			b, ok := parseBlock(open.String())
			if !ok {
				return blocks, damaged()
			}
			blocks = append(blocks, b)
			open.Reset()
		}
	}
	if open.Len() > 0 {
		return blocks, damaged()
	}
	return blocks, nil
}

// parseBlock goes by the content first, since tools differ in their labels.
func parseBlock(text string) (b block, ok bool) {
	// On one line, the old headers no longer parse.
	if strings.Contains(text, "Proc-Type:") && strings.Contains(text, "ENCRYPTED") {
		return block{kind: encryptedKey}, true
	}
	decoded, _ := pem.Decode([]byte(text))
	if decoded == nil {
		return block{}, false
	}
	if b, ok := parseKey(decoded.Bytes); ok {
		return b, true
	}
	switch decoded.Type {
	case "ENCRYPTED PRIVATE KEY":
		return block{kind: encryptedKey}, true
	case "OPENSSH PRIVATE KEY":
		return block{kind: privateKey, detail: inSSHFormat}, true
	case "RSA PRIVATE KEY", "EC PRIVATE KEY", "DSA PRIVATE KEY":
		return otherAlgorithm(privateKey, strings.Fields(decoded.Type)[0]), true
	case "RSA PUBLIC KEY":
		return otherAlgorithm(publicKey, "RSA"), true
	case "CERTIFICATE":
		return block{kind: certificate}, true
	}
	return block{kind: notAKey}, !strings.HasSuffix(decoded.Type, "KEY")
}

// parseKey reads PKCS #8 or a SubjectPublicKeyInfo, of any algorithm.
func parseKey(der []byte) (b block, ok bool) {
	var private struct {
		Version   int
		Algorithm pkix.AlgorithmIdentifier
		Key       []byte
	}
	if rest, err := asn1.Unmarshal(der, &private); err == nil && len(rest) == 0 {
		if !private.Algorithm.Algorithm.Equal(ed25519OID) {
			return otherAlgorithm(privateKey, algorithms[private.Algorithm.Algorithm.String()]), true
		}
		parsed, _ := x509.ParsePKCS8PrivateKey(der)
		key, ok := parsed.(ed25519.PrivateKey)
		if !ok {
			return block{}, false
		}
		return block{kind: privateKey, private: key, public: key.Public().(ed25519.PublicKey)}, true
	}
	var public struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.BitString
	}
	if _, err := asn1.Unmarshal(der, &public); err != nil {
		return block{}, false
	}
	if !public.Algorithm.Algorithm.Equal(ed25519OID) {
		return otherAlgorithm(publicKey, algorithms[public.Algorithm.Algorithm.String()]), true
	}
	parsed, _ := x509.ParsePKIXPublicKey(der)
	key, ok := parsed.(ed25519.PublicKey)
	return block{kind: publicKey, public: key}, ok
}

var ed25519OID = asn1.ObjectIdentifier{1, 3, 101, 112}

// algorithms are named by their OID, since x509 does not parse them all.
var algorithms = map[string]string{
	"1.2.840.113549.1.1.1": "RSA", "1.2.840.113549.1.1.10": "RSA", "1.2.840.10040.4.1": "DSA", "1.2.840.10045.2.1": "EC",
	"1.3.101.110": "X25519", "1.3.101.111": "X448", "1.3.101.113": "Ed448",
}

func otherAlgorithm(k kind, name string) block {
	if name == "" {
		name = "another algorithm"
	}
	return block{kind: k, detail: " for " + name + ", not Ed25519"}
}
