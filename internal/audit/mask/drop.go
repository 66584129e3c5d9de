package mask

import (
	"bytes"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

// pathsInto returns the rest of each path that leads into the member, and whether a path ends at it.
func pathsInto(name []byte, paths [][]byte) (inner [][]byte, ends bool) {
	for _, path := range paths {
		switch {
		case len(path) < len(name) || !bytes.EqualFold(path[:len(name)], name):
		case len(path) == len(name):
			return nil, true
		case path[len(name)] == '.':
			inner = append(inner, path[len(name)+1:])
		}
	}
	return inner, false
}

// without returns JSON without the members at the paths. A path leads into each
// element of a list, and into JSON within a string.
func without(value []byte, paths [][]byte) []byte {
	if len(paths) == 0 || len(value) == 0 {
		return value
	}
	var kept [][]byte
	switch value[0] {
	case '"':
		embedded := audit.EmbeddedJSON(audit.AppendText(nil, value))
		if rest := without(embedded, paths); len(rest) < len(embedded) {
			return format.AppendString(nil, rest)
		}
		return value
	case '[':
		for element := range audit.Elements(value) {
			kept = append(kept, without(element, paths))
		}
	case '{':
		for name, inner := range audit.Members(value) {
			if innerPaths, dropped := pathsInto(audit.AppendText(nil, name), paths); !dropped {
				kept = append(kept, bytes.Join([][]byte{name, without(inner, innerPaths)}, []byte(":")))
			}
		}
	default:
		return value
	}
	return append(append([]byte{value[0]}, bytes.Join(kept, []byte(","))...), value[len(value)-1])
}
