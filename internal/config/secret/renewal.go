package secret

import (
	"fmt"
	"strings"
)

// WithUnusableRenewal adds to a refusal why the credential could not be
// renewed. Where unusable is nil, it adds nothing.
func WithUnusableRenewal(refusal, unusable error) error {
	if unusable == nil {
		return refusal
	}
	// Not wrapped, since a mistake in the config would end the program.
	return fmt.Errorf("%w; the old credentials stay in use, because reading them again failed: %s", refusal, strings.ReplaceAll(unusable.Error(), "\n", "; "))
}
