package timespec

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestASpanIsSpelledAsAUserWould(t *testing.T) {
	for text, want := range map[string]string{"7y": "7y", "18mo": "1y6mo", "2w": "14d", "36h": "1d12h0m0s", "0": "0s"} {
		span, err := ParseSpan(text)
		require.NoError(t, err)
		assert.Equal(t, want, span.Typed())
	}
}
