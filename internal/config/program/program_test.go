package program

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func script(t *testing.T, text string) Call {
	return Call{Args: []string{"sh", "-c", text}, Dir: t.TempDir(), Timeout: time.Minute}
}

func TestArgumentsReachTheProgramAsTheyAre(t *testing.T) {
	call := Call{Args: []string{"printf", "%s|", "$HOME", "a b;*", "", "`id`"}, Timeout: time.Minute}

	output, err := call.Output(t.Context())

	require.NoError(t, err)
	assert.Equal(t, "$HOME|a b;*||`id`|", string(output))
}

func TestProgramRunsInItsFolderWithNoInput(t *testing.T) {
	call := script(t, "cat; cat here; echo noise >&2")
	require.NoError(t, os.WriteFile(filepath.Join(call.Dir, "here"), []byte("found"), 0o600))

	output, err := call.Output(t.Context())

	require.NoError(t, err)
	assert.Equal(t, "found", string(output))
}

func TestFailuresShowNoOutputAndNoArgument(t *testing.T) {
	for want, args := range map[string][]string{
		"failed (exit status 3)":                   {"sh", "-c", "echo s3cr3t; echo s3cr3t >&2; exit 3"},
		"failed (signal: killed)":                  {"sh", "-c", "echo s3cr3t; kill -9 $$"},
		"printed more than 1 MiB":                  {"yes", "s3cr3t"},
		"was not found":                            {"absent -token=s3cr3t"},
		"could not be started (permission denied)": {"/dev/null", "s3cr3t"},
	} {
		output, err := Call{Args: args, Timeout: time.Minute}.Output(t.Context())

		assert.EqualError(t, err, want)
		assert.Empty(t, output)
	}
}

func TestTimeLimitEndsAProgramThatHangs(t *testing.T) {
	for _, text := range []string{"echo half; sleep 600", "exec >&-; sleep 600", "echo half; sleep 600 &"} {
		call := script(t, text)
		call.Timeout = 100 * time.Millisecond

		output, err := call.Output(t.Context())

		assert.EqualError(t, err, "did not finish within 100ms", text)
		assert.Empty(t, output)
	}
}

func TestChildrenAreKilledToo(t *testing.T) {
	call := script(t, "sleep 600 & echo $! >new; mv new child; wait")
	ctx, cancel := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() {
		_, err := call.Output(ctx)
		ended <- err
	}()
	var child []byte
	require.Eventually(t, func() bool {
		child, _ = os.ReadFile(filepath.Join(call.Dir, "child"))
		return len(child) > 0
	}, time.Minute, 5*time.Millisecond)
	isAlive := func() bool {
		stat, err := os.ReadFile("/proc/" + strings.TrimSpace(string(child)) + "/stat")
		return err == nil && !strings.Contains(string(stat), ") Z ")
	}
	require.True(t, isAlive())

	cancel()

	require.ErrorIs(t, <-ended, context.Canceled)
	assert.Eventually(t, func() bool { return !isAlive() }, time.Minute, 5*time.Millisecond)
}
