package e2e_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func onceWithConfig(rig *harness.Rig, config []byte) harness.Result {
	command := rig.Command("once")
	rig.WriteFile(harness.ConfigFile, config)
	return rig.Launch(command).Wait()
}

func TestWrongConfigExits78BeforeAnyRequest(t *testing.T) {
	t.Parallel()
	type mistake struct{ right, wrong, named, fix string }
	inParallel(t, map[string]mistake{
		"misspelt key":   {"client_id:", "clientid:", "clientid", "client_id"},
		"unknown sink":   {"type: file", "type: fiel", "fiel", "file"},
		"unset variable": {simulator.DefaultClientSecret, "${NOT_SET}", "client_secret", "NOT_SET"},
	}, func(t *testing.T, c mistake) {
		rig := harness.New(t, simulator.Behaviour{})
		before, after, found := strings.Cut(rig.ConfigText(), c.right)
		require.True(t, found)

		message := onceWithConfig(rig, []byte(before+c.wrong+after)).RequireExit(78).Stderr

		assert.Contains(t, message, c.named)
		assert.Contains(t, message, c.fix)
		assert.Regexp(t, fmt.Sprintf(`(yaml:|line )%d\b`, strings.Count(before, "\n")+1), message)
		assert.Zero(t, rig.API.RequestCount(simulator.TokenService))
		assert.NoFileExists(t, rig.Path(harness.StateFile))
	})
}

func TestConfigSavedOnWindows(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Populate(1, 10)
	text := "\ufeff" + strings.ReplaceAll(rig.ConfigText(), "\n", "\r\n")
	config, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(text)))
	require.NoError(t, err)

	onceWithConfig(rig, config).RequireExit(0)

	rig.RequireAllShipped()
}
