package display

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestLineSpellsOutWhatATerminalWouldObey(t *testing.T) {
	assert.Equal(t, "Zoë 山田", Line("Zoë 山田"))
	assert.Equal(t, `a\x1b[2J\n\t\u009b\u202e\u2028`+"\ufffd", Line("a\x1b[2J\n\t\u009b\u202e\u2028\xff"))
}

func TestCutCountsCharacters(t *testing.T) {
	assert.Equal(t, "山田太", Cut("山田太", 3))
	assert.Equal(t, "山田…", Cut("山田太郎", 3))
}

func TestShellWordQuotesOnlyWhatAShellWouldChange(t *testing.T) {
	assert.Equal(t, "/etc/auditshipper/config.yaml", ShellWord("/etc/auditshipper/config.yaml"))
	assert.Equal(t, `'Bob'\''s $HOME'`, ShellWord("Bob's $HOME"))
}
