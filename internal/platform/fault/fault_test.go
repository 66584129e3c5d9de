package fault

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func TestOnlyBeginningChangeAndEndAreLogged(t *testing.T) {
	core, logs := observer.New(zap.InfoLevel)
	faults := NewLog(zap.New(core), "polling")

	faults.Succeeded()
	for _, text := range []string{
		"collecting 2026-01-01T00:00:00Z: 500 (trace id a)",
		"collecting 2026-01-01T00:05:00Z: 500 (trace id b)",
		"collecting 2026-01-01T00:10:00Z: 503 (trace id c)",
		"collecting 2026-01-01T00:15:00Z: 500 (trace id d)",
	} {
		faults.Failed(errors.New(text))
	}
	faults.Succeeded()
	faults.Succeeded()
	faults.Failed(errors.New("collecting 2026-01-01T00:20:00Z: 500 (trace id e)"))

	var messages []string
	for _, entry := range logs.All() {
		messages = append(messages, entry.Message)
	}
	assert.Equal(t, []string{
		"polling fails; nothing is dropped", "polling still fails, for another reason",
		"polling works again", "polling fails; nothing is dropped",
	}, messages)
}
