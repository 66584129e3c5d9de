package aos

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestEveryRegionHasOnePlace(t *testing.T) {
	var placed []string
	for _, place := range Places() {
		placed = append(placed, place.Region)
	}
	assert.ElementsMatch(t, Regions(), placed)
}
