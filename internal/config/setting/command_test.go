package setting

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

// store stands in for a secret store. Its command counts its runs, and prints the file value.
type store struct {
	*testing.T
	dir string
}

const fetch = `[sh, -c, "echo >>runs; cat value"]`

func newStore(t *testing.T) store {
	s := store{t, t.TempDir()}
	s.write("value", "one\n")
	return s
}

func (s store) write(name, text string) {
	require.NoError(s, os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o700))
}

func (s store) runs() int {
	lines, _ := os.ReadFile(filepath.Join(s.dir, "runs")) // It is absent before the first.
	return len(lines)
}

func (s store) config(text string) *Block {
	s.write("c.yaml", text)
	block, err := Read(filepath.Join(s.dir, "c.yaml"))
	require.NoError(s, err)
	return block
}

func renewableSecret(block *Block, key string) *Renewable[string] {
	return NewRenewable(block, func(b *Block) string { return string(b.Secret(key)) })
}

func TestTheSameCommandRunsOnceForEachLoad(t *testing.T) {
	s := newStore(t)
	for load := range 2 {
		block := s.config("{a_command: " + fetch + ", b_command: " + fetch + "}")

		assert.EqualValues(t, "oneone", block.Secret("a")+block.Secret("b"))

		require.NoError(t, block.Finish())
		assert.Equal(t, load+1, s.runs())
	}
}

func TestProgramIsFoundBesideTheConfigAndGetsVariables(t *testing.T) {
	t.Setenv("NAME", "a b")
	s := newStore(t)
	s.write("get", "#!/bin/sh\nprintf '%s|' \"$@\"")
	block := s.config(`a_command: [./get, "${NAME}", " c", 007]`)

	assert.EqualValues(t, "a b| c|007|", block.Secret("a"))
	require.NoError(t, block.Finish())
}

func TestWrongCommandsAreExplainedWithoutTheirSecrets(t *testing.T) {
	for _, c := range []struct {
		keys, want string
		mayPass    bool
	}{
		{`a_command: vault -token=s3cr3t`, "no shell reads this, so write the program and each argument as a list, such as [vault,", false},
		{`a_command: []`, "names no program", false},
		{`a_command: [echo, {token: s3cr3t}]`, "must be a single value", false},
		{`a_command: ` + fetch + `, a: s3cr3t`, "a is set too", false},
		{`a_command: ` + fetch + `, a_file: value`, "a_file is set too", false},
		{`a_command: [printf, 's3cr3t\377']`, "what it printed is not text", false},
		{`a_command: [vault -token=s3cr3t]`, "the program was not found; install it or write its whole path, with a comma", true},
		{`a_command: [./absent, s3cr3t]`, "./absent was not found", true},
		{`a_command: [sh, -c, "echo s3cr3t; echo s3cr3t >&2; exit 2"]`, "sh failed (exit status 2); its output may hold a secret and is not shown, so run it by hand", true},
		{`a_command: [echo]`, "echo printed nothing", true},
	} {
		s := newStore(t)
		block := s.config("{" + c.keys + "}")
		if block.Secret("a") == "" {
			block.Fail("a", "missing")
		}

		var wrong *Error
		require.ErrorAs(t, block.Finish(), &wrong, c.keys)
		require.Len(t, wrong.Problems, 1, c.keys)
		assert.Contains(t, wrong.Error(), "line 1: a_command: "+c.want)
		assert.NotContains(t, wrong.Error(), "s3cr3t")
		assert.Equal(t, c.mayPass, wrong.CommandFailed, c.keys)
		assert.Zero(t, s.runs())
	}
}

func TestNoCommandRunsAfterOneThatHangs(t *testing.T) {
	s := newStore(t)
	block := s.config("{a_command: [sleep, 600], b_command: " + fetch + "}")
	block.file.commands.timeout = 50 * time.Millisecond

	block.Secret("a")
	block.Secret("b")

	assert.Regexp(t, "a_command: sleep did not finish within 50ms.*\n.*b_command: sh was not run", block.Finish())
	assert.Zero(t, s.runs())
}

func TestOfflineCheckSaysThatItRanNoCommand(t *testing.T) {
	s := newStore(t)
	block := s.config("a_command: " + fetch)
	block.Offline()

	block.Secret("a")

	require.NoError(t, block.Finish())
	assert.Regexp(t, "a_command: not checked: an offline check runs no command$", strings.Join(block.Warnings(), "\n"))
	assert.Zero(t, s.runs())
}

func TestFailedRenewalKeepsTheOldSecret(t *testing.T) {
	s := newStore(t)
	block := s.config("a_command: " + fetch)
	block.file.commands.pause = 0
	secret := renewableSecret(block, "a")
	first := secret.Current()

	require.NoError(t, os.Remove(filepath.Join(s.dir, "value")))
	same, err := secret.RenewAfterFailure(t.Context())
	require.ErrorContains(t, err, "a_command: sh failed (exit status 1)")
	assert.Same(t, first, same)

	s.write("value", "one\n")
	same, err = secret.RenewAfterFailure(t.Context())
	require.NoError(t, err)
	assert.Same(t, first, same, "the same output is no new secret")

	s.write("value", "two\n")
	renewed, err := secret.RenewAfterFailure(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []string{"one", "two"}, []string{*first, *renewed})
}

func TestCommandThatNeverRepeatsItselfIsNotRunInALoop(t *testing.T) {
	s := newStore(t)
	const counting = `[sh, -c, "echo >>runs; wc -c <runs"]`
	block := s.config("{a_command: " + counting + ", b_command: " + counting + "}")
	block.file.commands.pause = time.Hour
	secrets := []*Renewable[string]{renewableSecret(block, "a"), renewableSecret(block, "b")}

	for range 5 {
		for _, secret := range secrets {
			value, err := secret.RenewAfterFailure(t.Context())
			require.NoError(t, err)
			assert.Equal(t, "2", *value)
		}
	}
	assert.Equal(t, 2, s.runs())
}

func TestWithoutAFailureOnlyAChangedFileRunsTheCommand(t *testing.T) {
	s := newStore(t)
	s.write("certificate", "old+")
	pair := NewRenewable(s.config("{a_file: certificate, b_command: "+fetch+"}"), func(b *Block) string { return string(b.Secret("a") + b.Secret("b")) })
	s.write("value", "two")

	value, err := pair.Renew(t.Context())
	require.NoError(t, err)
	assert.Equal(t, "old+one", *value)

	s.write("certificate", "new+")
	value, err = pair.Renew(t.Context())
	require.NoError(t, err)
	assert.Equal(t, "new+two", *value)
}

func TestHangingRenewalHoldsUpNeitherAReaderNorAStop(t *testing.T) {
	s := newStore(t)
	secret := renewableSecret(s.config(`a_command: [sh, -c, "echo >>runs; cat value || sleep 600"]`), "a")
	require.NoError(t, os.Remove(filepath.Join(s.dir, "value")))
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error, 1)
	go func() {
		_, err := secret.RenewAfterFailure(ctx)
		ended <- err
	}()
	require.Eventually(t, func() bool { return s.runs() == 2 }, time.Minute, 5*time.Millisecond)

	assert.Equal(t, "one", *secret.Current())
	require.Empty(t, ended)

	stop()
	require.NoError(t, <-ended, "a stop is not the command's fault")
}
