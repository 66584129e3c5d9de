package setting

import (
	"crypto/sha256"
	"maps"
	"os"
	"sync"
)

// Renewable is a value made from files that may be replaced while the program
// runs, such as a secret or a certificate. It is safe for concurrent use.
//
// A value never changes: a renewal makes a new one, so pointers tell them apart.
type Renewable[T any] struct {
	block *Block
	read  func(*Block) T

	mu      sync.Mutex
	value   *T
	sources sources
}

// sources holds the digest of each file that a value was made from, by path.
type sources map[string][sha256.Size]byte

// NewRenewable calls read on the block and notes the files that it reads, but for
// those of another Renewable within. Read must change nothing but its result.
func NewRenewable[T any](block *Block, read func(*Block) T) *Renewable[T] {
	r := &Renewable[T]{block: block, read: read}
	r.value, r.sources = r.readFrom(block)
	return r
}

// Fixed returns a Renewable that has no files, and so never changes.
func Fixed[T any](value T) *Renewable[T] { return &Renewable[T]{value: &value} }

func (r *Renewable[T]) readFrom(block *Block) (*T, sources) {
	outer, own := block.file.sources, sources{}
	block.file.sources = own
	defer func() { block.file.sources = outer }()
	value := r.read(block)
	return &value, own
}

// HasFiles reports whether there is anything to read again.
func (r *Renewable[T]) HasFiles() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.sources) > 0
}

// Current returns the latest value, and reads nothing.
func (r *Renewable[T]) Current() *T {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.value
}

// Renew makes the value anew if one of its files has changed, from the config as it
// was loaded. If the files are not valid, it returns the last good value and why.
func (r *Renewable[T]) Renew() (*T, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.sources.changed() {
		return r.value, nil
	}
	loaded := r.block.file
	file := &File{name: loaded.name, dir: loaded.dir, variables: loaded.variables, piped: maps.Clone(loaded.piped)}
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
		f.sources[path] = sha256.Sum256(content)
	}
	return content, nil
}

// changed goes by content, since swapping a link need not change a time or a size.
func (s sources) changed() bool {
	for path, digest := range s {
		if content, err := readSmallFile(path); err != nil || sha256.Sum256(content) != digest {
			return true
		}
	}
	return false
}
