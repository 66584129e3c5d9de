package setting

import (
	"strings"
	"unicode/utf8"

	"auditshipper/internal/config/secret"
)

// HasSecret reports whether the key or key_file has a value.
func (b *Block) HasSecret(key string) bool {
	inline, inFile := b.Has(key), b.Has(key+"_file")
	return inline || inFile
}

// SecretKey returns the key under which a secret is given, such as url_file for url.
func (b *Block) SecretKey(key string) string {
	if b.Has(key + "_file") {
		return key + "_file"
	}
	return key
}

// Secret returns the key's value, or the text of the file that key_file names,
// without line ends after it. It is empty where neither is set.
func (b *Block) Secret(key string) secret.Text { return b.secret(key, DecodeText) }

// BinarySecret is Secret for a key that may also be random bytes.
func (b *Block) BinarySecret(key string) []byte {
	return []byte(b.secret(key, func(content []byte) (string, error) { return string(decodeKey(content)), nil }))
}

// ReadKey reads a key's file as BinarySecret does.
func ReadKey(path string) ([]byte, error) {
	content, err := readSmallFile(path)
	return decodeKey(content), err
}

// decodeKey reads a key that is text as a secret is read, and takes any other as it is.
func decodeKey(content []byte) []byte {
	text, err := DecodeText(content)
	if err != nil {
		text = string(content)
	}
	return []byte(strings.TrimRight(text, "\r\n"))
}

func (b *Block) secret(key string, decode func([]byte) (string, error)) secret.Text {
	if !b.HasSecret(key) {
		return ""
	}
	text := b.String(key, "")
	if fileKey := key + "_file"; b.Has(fileKey) {
		if b.Has(key) {
			b.Fail(fileKey, "%s is set too; keep one of the two", key)
		}
		key = fileKey
		var err error
		text, err = decode(b.FileBytes(fileKey))
		if err != nil {
			b.Fail(fileKey, "%v", err)
		}
	}
	found := secret.Text(strings.TrimRight(text, "\r\n"))
	if found == "" {
		b.unavailable(key, "the secret is empty; fill it in or remove the key")
		if b.file.offline {
			b.failed = append(b.failed, strings.TrimSuffix(key, "_file"))
			return offlineSecret
		}
	}
	// A key in PEM may have any space around it.
	if warning := found.Warning(); warning != "" && b.lastWarning[key] == "" && utf8.ValidString(text) && !pemMarker.MatchString(text) {
		b.Warn(key, "the secret %s", warning)
	}
	return found
}

// offlineSecret takes the place of a secret that an offline check lacks, so that nothing misses it.
const offlineSecret secret.Text = "absent"
