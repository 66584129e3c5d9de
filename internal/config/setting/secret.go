package setting

import (
	"strings"
	"unicode/utf8"

	"auditshipper/internal/config/secret"
)

// A secret x is given as x itself, or under one of these keys.
const fileSuffix, commandSuffix = "_file", "_command"

// HasSecret reports whether the key, key_file or key_command has a value.
func (b *Block) HasSecret(key string) bool {
	inline := b.Has(key)
	return b.SecretKey(key) != key || inline
}

// SecretKey returns the key under which a secret is given, such as url_file for url.
func (b *Block) SecretKey(key string) string {
	inFile, byCommand := b.Has(key+fileSuffix), b.Has(key+commandSuffix)
	switch {
	case byCommand:
		return key + commandSuffix
	case inFile:
		return key + fileSuffix
	}
	return key
}

// SecretName undoes SecretKey.
func SecretName(key string) string {
	if name, found := strings.CutSuffix(key, commandSuffix); found {
		return name
	}
	return strings.TrimSuffix(key, fileSuffix)
}

// SecretBytes returns the content of key_file or the output of key_command, or nil.
// Alone, it is for a secret that cannot be written in the config.
func (b *Block) SecretBytes(key string) []byte {
	given := b.SecretKey(key)
	if given != key+commandSuffix {
		return b.FileBytes(key + fileSuffix)
	}
	b.refuseBoth(given, key+fileSuffix)
	return b.commandOutput(given)
}

func (b *Block) refuseBoth(key, other string) {
	if b.Has(other) {
		b.Fail(key, "%s is set too; keep one of the two", other)
	}
}

// Secret returns the key's value, the text of the file that key_file names or what
// key_command prints, without line ends after it. It is empty where none is set.
func (b *Block) Secret(key string) secret.Text { return b.secret(key, DecodeText) }

// BinarySecret is Secret for a key that may also be random bytes.
func (b *Block) BinarySecret(key string) []byte {
	return []byte(b.secret(key, func(content []byte) (string, error) { return string(decodeKey(content)), nil }))
}

// ReadBytes reads a small file as it is.
func ReadBytes(path string) ([]byte, error) { return readSmallFile(path) }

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
	if name := key; b.SecretKey(name) != name {
		key = b.SecretKey(name)
		b.refuseBoth(key, name)
		var err error
		text, err = decode(b.SecretBytes(name))
		byCommand := key == name+commandSuffix
		if err != nil && byCommand {
			b.Fail(key, "what it printed is not text; make it print just the secret, in UTF-8")
		} else if err != nil {
			b.Fail(key, "%v", err)
		}
		if byCommand && b.Failed(key) {
			b.failed = append(b.failed, name)
			return absentSecret
		}
	}
	found := secret.Text(strings.TrimRight(text, "\r\n"))
	if found == "" {
		b.unavailable(key, "the secret is empty; fill it in or remove the key")
		if b.file.offline {
			b.failed = append(b.failed, SecretName(key))
			return absentSecret
		}
	}
	// A key in PEM may have any space around it.
	if warning := found.Warning(); warning != "" && b.lastWarning[key] == "" && utf8.ValidString(text) && !pemMarker.MatchString(text) {
		b.Warn(key, "the secret %s", warning)
	}
	return found
}

// absentSecret takes the place of a secret whose lack has been dealt with, so that nothing misses it.
const absentSecret secret.Text = "absent"
