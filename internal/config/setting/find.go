package setting

import (
	"fmt"
	"slices"
	"strings"

	"auditshipper/internal/platform/spelling"
)

// Find returns the index of a name that the user typed, in any letter case.
func Find(name string, known []string) (int, error) {
	index := slices.IndexFunc(known, func(candidate string) bool { return strings.EqualFold(name, candidate) })
	if index < 0 {
		return 0, fmt.Errorf("%q is not in the config; %s", name, spelling.Hint(name, known))
	}
	return index, nil
}
