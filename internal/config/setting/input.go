package setting

import (
	"errors"
	"io/fs"
	"strings"
)

// Input is a file that a key names, and that has been read.
type Input struct {
	Path string
	// Written is the key's value before its variables are expanded.
	Written string
	// Place names the config, the line and the key, as a mistake does.
	Place string
}

// Inputs lists the files that any block has read.
func (b *Block) Inputs() []Input { return b.file.inputs }

// FileBytes returns the content of the file that the key names, or nil.
func (b *Block) FileBytes(key string) []byte {
	if !b.Has(key) {
		return nil
	}
	path := b.Path(key, "")
	content, err := b.file.readSource(path)
	switch {
	case err == nil:
		b.file.inputs = append(b.file.inputs, Input{path, b.value(key).Value, b.file.describe(problem{b.Line(key), b.name(key)})})
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission):
		b.unavailable(key, "%v; name a file that this user can read", withoutSecret(err, path))
	default:
		b.Fail(key, "%v; name a file that this user can read", withoutSecret(err, path))
	}
	return content
}

// withoutSecret hides a key that was pasted in place of its file's name.
func withoutSecret(err error, path string) error {
	if strings.Contains(path, "-----BEGIN") {
		return errors.New("holds the text of a file, not its name")
	}
	return err
}

// Offline makes warnings of the variables and files that this machine lacks, in the
// whole file. It is for a check far from where the config will run.
func (b *Block) Offline() { b.file.offline = true }

// Online undoes Offline for the length of read, whose values are needed here after all.
func (b *Block) Online(read func()) {
	offline := b.file.offline
	b.file.offline = false
	defer func() { b.file.offline = offline }()
	read()
}

// unavailable reports that a value cannot be had here.
func (b *Block) unavailable(key, format string, args ...any) {
	if !b.file.offline {
		b.Fail(key, format, args...)
	} else if !b.Failed(key) {
		b.Warn(key, "not checked: "+format, args...)
		b.failed = append(b.failed, key)
	}
}
