package archive

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func TestHeadIsLoggedOnceAMinuteAndAtTheEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.InfoLevel)
		heads := headLog{log: zap.New(core)}
		for _, head := range []string{"a", "b", "c", "d", "e"} {
			heads.note(head)
			<-time.After(21 * time.Second)
		}
		heads.flush()
		heads.flush()
		var logged []string
		for _, line := range logs.All() {
			logged = append(logged, line.Context[0].String)
		}
		assert.Equal(t, []string{"a", "c", "e"}, logged)
	})
}
