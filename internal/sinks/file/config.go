// Package file is the sink that appends a line for each event to local files.
// docs/sinks/file.md explains how it keeps each line once through crashes.
package file

import (
	"os"
	"path/filepath"
	"strings"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/sinks"
)

const stdoutPath = "/dev/stdout"

// Configure reads the keys path and format.
func Configure(block *setting.Block) sinks.Target {
	text := block.Required("path", `a file such as audit.jsonl, or "-" for standard output`)
	line := format.Named(block.Choice("format", format.Default, format.Names()...))
	if text == "-" {
		text = stdoutPath
	}
	dir, rest := block.Locate("path", text)
	path, err := parsePattern(dir, rest)
	if err != nil {
		block.Fail("path", "%v", err)
	} else if namesFolder(text, path) {
		block.Fail("path", "%q is a folder; add a file's name, such as %q", text, filepath.Join(text, "audit.jsonl"))
	}
	claim := filepath.Join(dir, rest)
	if claim == stdoutPath {
		claim = sinks.Stdout
	}
	return sinks.Target{
		Claim: claim, Format: line, Locate: path.locate,
		Open: func(env sinks.Env) (sinks.Sink, error) {
			return newSink(durable.OS{}, path, line, env.Log), nil
		},
	}
}

func namesFolder(text string, path pattern) bool {
	if last := text[strings.LastIndexByte(text, '/')+1:]; last == "" || last == "." || last == ".." {
		return true
	}
	if path.varies() {
		return false
	}
	info, err := os.Stat(path.expand(audit.Event{}))
	return err == nil && info.IsDir()
}
