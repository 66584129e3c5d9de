package mirror

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestAnUploadWaitsForASlotButNotForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, began := make(slots, 1), time.Now()
		s.take(t.Context())()
		hanging := s.take(t.Context())
		assert.Zero(t, time.Since(began))

		next := s.take(t.Context())
		assert.Equal(t, maxSlotTime, time.Since(began))

		hanging()
		assert.Len(t, s, 1, "a late release frees no other upload's slot")
		next()
		assert.Empty(t, s)
	})
}
