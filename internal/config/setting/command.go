package setting

import (
	"bytes"
	"errors"
	"path/filepath"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"auditshipper/internal/config/program"
)

// RunCommandsFor names the folder of the state, whose owner runs the commands in place of root.
func (b *Block) RunCommandsFor(stateDir string) { b.file.commands.stateDir = stateDir }

// SkipCommands leaves out the secrets that come from commands, in the whole file and without a warning.
func (b *Block) SkipCommands() { b.file.skipCommands = true }

// NeedCommands undoes SkipCommands for the length of read.
func (b *Block) NeedCommands(read func()) {
	skip := b.file.skipCommands
	b.file.skipCommands = false
	defer func() { b.file.skipCommands = skip }()
	read()
}

// IsList reports whether the key's value is written as a list.
func (b *Block) IsList(key string) bool {
	node := b.value(key)
	return node != nil && node.Kind == yaml.SequenceNode
}

// commandOutput returns what the key's command prints. Where there is nothing, the key has failed.
func (b *Block) commandOutput(key string) []byte {
	if b.file.skipCommands {
		b.failed = append(b.failed, key)
		return nil
	}
	name, args := b.commandLine(key)
	if b.file.offline {
		b.unavailable(key, "an offline check runs no command")
	}
	if b.Failed(key) {
		return nil
	}
	command, err := b.file.commands.find(b.file, args)
	if err != nil {
		b.Fail(key, "%s was not run, because this is root and %v", name, err)
		return nil
	}
	result := command.last.Load()
	if result == nil {
		result = b.file.commands.runFirst(command)
	}
	if b.file.sources != nil {
		b.file.sources.commands[command] = result
	}
	if result.err != nil {
		b.file.commandFailed = true
		b.file.stopped = b.file.stopped || errors.Is(result.err, errStopping)
		b.Fail(key, "%s %v%s", name, result.err, adviseOnCommand(result.err))
	}
	return bytes.Clone(result.output)
}

// commandLine also returns the program's name as it was typed, which is all that a message may show.
func (b *Block) commandLine(key string) (name string, args []string) {
	const form = "write the program and each argument as a list, such as [vault, kv, get, -field=secret, secret/aos]"
	if !b.IsList(key) {
		b.Fail(key, "no shell reads this, so %s", form)
		return "", nil
	}
	words := items(b.value(key))
	for _, word := range words {
		text, _ := b.text(key, word)
		args = append(args, text)
	}
	if len(args) == 0 || args[0] == "" {
		b.Fail(key, "names no program; %s", form)
		return "", nil
	}
	if filepath.Base(args[0]) != args[0] {
		args[0] = filepath.Join(b.Locate(key, args[0]))
	}
	if strings.ContainsFunc(words[0].Value, unicode.IsSpace) {
		return "the program", args // Without commas, the arguments are a part of it.
	}
	return words[0].Value, args
}

func adviseOnCommand(err error) string {
	switch {
	case errors.Is(err, program.ErrNotFound):
		return "; install it or write its whole path, with a comma before each argument"
	case errors.Is(err, errNotRun), errors.Is(err, errStopping):
		return ""
	}
	return "; its output may hold a secret and is not shown, so run it by hand as the service's user"
}
