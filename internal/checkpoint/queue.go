package checkpoint

import (
	"fmt"
	"strings"
)

// TenantQueue names the cursor of one tenant's own archive, such as vault/contoso. Use it wherever
// the store takes a sink's name. It goes by the tenant's id, so a backlog survives a rename.
func TenantQueue(sink, tenantID string) string {
	queue := []byte(sink + "/")
	// An id is free text, whereas a cursor's name ignores letter case and may hold no comma.
	for _, b := range []byte(tenantID) {
		if 'a' <= b && b <= 'z' || '0' <= b && b <= '9' || b == '-' || b == '_' || b == '.' {
			queue = append(queue, b)
		} else {
			queue = fmt.Appendf(queue, "%%%02x", b)
		}
	}
	return string(queue)
}

// SinkOfQueue returns the name of the sink that a cursor belongs to.
func SinkOfQueue(queue string) string {
	sink, _, _ := strings.Cut(queue, "/")
	return sink
}
