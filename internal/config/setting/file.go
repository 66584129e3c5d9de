// Package setting reads typed values from a YAML file. It collects every
// mistake with its line, so that one run shows the user all of them.
package setting

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// File is a config file that is being read.
type File struct {
	name     string
	dir      string
	digest   [sha256.Size]byte
	blocks   []*Block
	problems []problem
	warnings []problem
	inputs   []Input
	offline  bool
	// variables stand in for those that the environment lacks.
	variables map[string]string
	// sources is nil unless a Renewable is being made.
	sources *sources
	// piped holds what came from files that can be read only once.
	piped map[string][]byte

	commands                             *commands
	skipCommands, commandFailed, stopped bool
}

type problem struct {
	line int
	text string
}

func byLine(a, b problem) int { return cmp.Compare(a.line, b.line) }

// Error lists what is wrong with a config file, a line for each mistake.
type Error struct {
	Problems []string
	// CommandFailed is whether a secret's command is among them. That may pass with no change to the file.
	CommandFailed bool
	// Stopped is whether SIGTERM or SIGINT has ended that command.
	Stopped bool
}

func (e *Error) Error() string { return strings.Join(e.Problems, "\n") }

// Read parses the file and returns its top-level block. Errors are *Error.
func Read(name string) (*Block, error) {
	text, err := ReadText(name)
	if err != nil {
		return nil, &Error{Problems: []string{fmt.Sprintf("cannot read the config: %v; name it with --config FILE", err)}}
	}
	return Parse(name, text)
}

// Parse is Read for text at hand. Relative paths start at the folder of name.
func Parse(name, text string) (*Block, error) {
	dir, err := filepath.Abs(filepath.Dir(name))
	if err != nil {
		return nil, &Error{Problems: []string{fmt.Sprintf("%s: %v", name, err)}}
	}
	file := &File{name: name, dir: dir, digest: sha256.Sum256([]byte(text)), variables: map[string]string{}, piped: map[string][]byte{}, commands: newCommands()}
	root := &yaml.Node{Kind: yaml.MappingNode, Line: 1}
	text = withPlainSpaces(text)
	documents, err := decodeAll(text)
	if err != nil {
		file.problems = append(file.problems, explainSyntax(text))
	}
	for _, content := range documents {
		switch {
		case isNull(content):
		case content.Kind != yaml.MappingNode:
			file.report(content.Line, "the file must hold keys and values, such as `tenants:` and `sinks:`")
		case len(root.Content) > 0:
			file.report(content.Line, "a second YAML document begins here; remove the `---` before it")
		default:
			root = content
		}
	}
	if err := file.err(); err != nil {
		return nil, err
	}
	return file.block("", root), nil
}

// Digest is the SHA-256 of the text that was parsed.
func (b *Block) Digest() [sha256.Size]byte { return b.file.digest }

func (f *File) describe(p problem) string {
	return fmt.Sprintf("%s: line %d: %s", f.name, p.line, p.text)
}

func (f *File) report(line int, text string) {
	f.problems = append(f.problems, problem{line, text})
}

func (f *File) err() error {
	if len(f.problems) == 0 {
		return nil
	}
	const maxShown = 20
	slices.SortStableFunc(f.problems, byLine)
	var lines []string
	for _, p := range f.problems[:min(len(f.problems), maxShown)] {
		lines = append(lines, f.describe(p))
	}
	if hidden := len(f.problems) - maxShown; hidden > 0 {
		lines = append(lines, fmt.Sprintf("%s: and %d more", f.name, hidden))
	}
	return &Error{Problems: lines, CommandFailed: f.commandFailed, Stopped: f.stopped}
}
