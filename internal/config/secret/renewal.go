package secret

import (
	"fmt"
	"strings"
)

// WithUnusableRenewal adds to a refusal why the credential's changed file was
// not taken up. Where unusable is nil, it adds nothing.
func WithUnusableRenewal(refusal, unusable error) error {
	if unusable == nil {
		return refusal
	}
	// Not wrapped, since a mistake in the config would end the program.
	return fmt.Errorf("%w; a file has changed, but is not valid: %s", refusal, strings.ReplaceAll(unusable.Error(), "\n", "; "))
}
