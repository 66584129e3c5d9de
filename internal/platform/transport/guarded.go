package transport

import (
	"net/url"

	"auditshipper/internal/config/setting"
)

// ReadGuardedURL reads a URL that credentials are sent to, and that messages
// may show. It is nil where the key is absent or wrong.
func ReadGuardedURL(block *setting.Block, key string) *url.URL {
	parsed := block.URL(key, "https", "http")
	switch {
	case parsed == nil:
	case parsed.Scheme == "http" && !IsLoopback(parsed):
		block.Fail(key, "plain http:// would expose the credentials, so it is for loopback only; write https://")
	case parsed.User != nil:
		block.Fail(key, "holds a user or password; remove the part before the @")
	default:
		return parsed
	}
	return nil
}
