package setting

import (
	"bytes"
	"context"
	"crypto/sha256"
	"maps"
	"os"
	"sync"
)

// Renewable is a value made from files or commands, which may change while the program
// runs, such as a secret or a certificate. It is safe for concurrent use.
//
// A value never changes: a renewal makes a new one, so pointers tell them apart.
type Renewable[T any] struct {
	block *Block
	read  func(*Block) T

	mu      sync.Mutex
	value   *T
	sources *sources
}

// sources are what a value was made from. They do not change once it is made.
type sources struct {
	// files holds each file's digest, by path.
	files    map[string][sha256.Size]byte
	commands map[*command]*result
}

// NewRenewable calls read on the block and notes the files and commands that it uses, but for
// those of another Renewable within. Read must change nothing but its result.
func NewRenewable[T any](block *Block, read func(*Block) T) *Renewable[T] {
	r := &Renewable[T]{block: block, read: read}
	r.value, r.sources = r.readFrom(block)
	return r
}

// Fixed returns a Renewable that has no sources, and so never changes.
func Fixed[T any](value T) *Renewable[T] { return &Renewable[T]{value: &value, sources: &sources{}} }

func (r *Renewable[T]) readFrom(block *Block) (*T, *sources) {
	outer, own := block.file.sources, &sources{map[string][sha256.Size]byte{}, map[*command]*result{}}
	block.file.sources = own
	defer func() { block.file.sources = outer }()
	value := r.read(block)
	return &value, own
}

// CanChange reports whether there is anything to read again.
func (r *Renewable[T]) CanChange() bool {
	sources := r.currentSources()
	return len(sources.files)+len(sources.commands) > 0
}

func (r *Renewable[T]) currentSources() *sources {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sources
}

// Current returns the latest value, and neither reads a file nor waits for a command.
func (r *Renewable[T]) Current() *T {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.value
}

// Renew makes the value anew if one of its sources has changed, from the config as it was
// loaded. If they are not valid, it returns the last good value and why. It runs the commands
// only if a file has changed, since a new certificate needs its new key or password.
func (r *Renewable[T]) Renew(ctx context.Context) (*T, error) {
	if sources := r.currentSources(); len(sources.commands) > 0 && sources.fileChanged() {
		sources.rerun(ctx)
	}
	return r.remake()
}

// RenewAfterFailure is Renew for a value that may have been refused, so it runs the commands again.
func (r *Renewable[T]) RenewAfterFailure(ctx context.Context) (*T, error) {
	r.currentSources().rerun(ctx)
	return r.remake()
}

// remake runs no command, but takes the last result of each.
func (r *Renewable[T]) remake() (*T, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.sources.fileChanged() && !r.sources.resultChanged() {
		return r.value, nil
	}
	loaded := r.block.file
	file := &File{name: loaded.name, dir: loaded.dir, variables: loaded.variables, piped: maps.Clone(loaded.piped), commands: loaded.commands, skipCommands: loaded.skipCommands}
	value, sources := r.readFrom(&Block{file: file, path: r.block.path, line: r.block.line, entries: r.block.entries})
	if err := file.err(); err != nil {
		return r.value, err
	}
	r.value, r.sources = value, sources
	return value, nil
}

// readSource reads a file that the config names, and notes it for the Renewable being made.
func (f *File) readSource(path string) ([]byte, error) {
	if content, ok := f.piped[path]; ok {
		return content, nil
	}
	content, err := readSmallFile(path)
	if err != nil {
		return nil, err
	}
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		f.piped[path] = content
	} else if f.sources != nil {
		f.sources.files[path] = sha256.Sum256(content)
	}
	return content, nil
}

// fileChanged goes by content, since swapping a link need not change a time or a size.
func (s *sources) fileChanged() bool {
	for path, digest := range s.files {
		if content, err := readSmallFile(path); err != nil || sha256.Sum256(content) != digest {
			return true
		}
	}
	return false
}

func (s *sources) resultChanged() bool {
	for command, used := range s.commands {
		if last := command.last.Load(); last.err != nil || !bytes.Equal(last.output, used.output) {
			return true
		}
	}
	return false
}

func (s *sources) rerun(ctx context.Context) {
	for command := range s.commands {
		command.rerun(ctx)
	}
}
