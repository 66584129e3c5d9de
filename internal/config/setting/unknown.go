package setting

import (
	"regexp"
	"slices"
	"strings"

	"auditshipper/internal/platform/spelling"
)

// Microsoft's pages ask for this id, and client_id is spelled most like it.
var tenantIDKey = regexp.MustCompile(`(?i)^((aad|azure|entra|m365|o365)[-_]?)?(tenant|directory)[-_]?(gu)?id$`)

func (b *Block) reportUnknownKeys() {
	for _, e := range b.entries {
		key := e.key.Value
		if b.unchecked || slices.Contains(b.known, key) {
			continue
		}
		// In {secret:value} or {secret value} the value has become part of the key.
		if end := strings.IndexAny(key, ":= "); end >= 0 {
			b.file.report(e.key.Line, b.name(key[:end])+": put a colon and a space between the key and its value")
			continue
		}
		b.file.report(e.key.Line, b.name(key)+": unknown key; "+b.adviseOnKey(key))
	}
}

func (b *Block) adviseOnKey(key string) string {
	switch {
	case tenantIDKey.MatchString(key) && slices.Contains(b.known, "directory_id"):
		return `the id of a Microsoft Entra tenant is "directory_id"`
	case tenantIDKey.MatchString(key):
		return "AOS needs no tenant id; remove the line"
	}
	// A key that is indented too little lands in a block around the one that it follows.
	for _, inner := range slices.Backward(b.file.blocks) {
		if inner != b && strings.HasPrefix(inner.path, b.path) && inner.line < b.Line(key) && len(inner.entries) > 0 && slices.Contains(inner.known, key) {
			return "remove it, or indent it as the keys of " + inner.path + " are"
		}
	}
	return spelling.Hint(key, slices.Sorted(slices.Values(b.known)))
}
