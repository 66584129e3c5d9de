package setting

import (
	"strings"

	"auditshipper/internal/config/secret"
)

// HasSecret reports whether the key or key_file has a value.
func (b *Block) HasSecret(key string) bool {
	inline, inFile := b.Has(key), b.Has(key+"_file")
	return inline || inFile
}

// Secret returns the key's value, or the text of the file that key_file names,
// without line ends after it. It is empty where neither is set.
func (b *Block) Secret(key string) secret.Text {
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
		text, err = DecodeText(b.FileBytes(fileKey))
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
	if warning := found.Warning(); warning != "" && b.lastWarning[key] == "" && !pemMarker.MatchString(text) {
		b.Warn(key, "the secret %s", warning)
	}
	return found
}

// offlineSecret takes the place of a secret that an offline check lacks, so that nothing misses it.
const offlineSecret secret.Text = "absent"
