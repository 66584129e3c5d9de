package setting

import (
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"
)

// Block is a YAML mapping. Asking for a key makes it known, so ask for every
// key whatever the others hold; Finish reports the rest as unknown. A getter
// that meets a mistake reports it and returns its fallback.
type Block struct {
	file    *File
	path    string
	line    int
	entries []entry
	known   []string
	failed  []string
	// lastWarning holds the last warning about each key that has one.
	lastWarning map[string]string
	// unchecked blocks may hold keys that nobody asks for.
	unchecked bool
}

type entry struct{ key, value *yaml.Node }

func (f *File) block(path string, node *yaml.Node) *Block {
	b := &Block{file: f, path: path, line: node.Line}
	f.blocks = append(f.blocks, b)
	b.add(node, map[*yaml.Node]bool{})
	return b
}

// add takes the mapping's own entries, then those that `<<` merges into it.
func (b *Block) add(mapping *yaml.Node, visited map[*yaml.Node]bool) {
	if visited[mapping] {
		return
	}
	visited[mapping] = true
	inherited := len(visited) > 1
	var merged []*yaml.Node
	for i := 0; i+1 < len(mapping.Content); i += 2 {
		key, value := mapping.Content[i], resolved(mapping.Content[i+1])
		first, repeated := b.find(key.Value)
		switch {
		case key.Tag == "!!merge":
			merged = append(merged, items(value)...)
		case !repeated:
			b.entries = append(b.entries, entry{key, value})
		case !inherited:
			b.file.report(key.Line, fmt.Sprintf("%s: already set on line %d; keep one of the two", b.name(key.Value), first.key.Line))
		}
	}
	for _, node := range merged {
		if node.Kind != yaml.MappingNode {
			b.file.report(node.Line, "<<: must name an anchor of keys and values")
			continue
		}
		b.add(node, visited)
	}
}

func resolved(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// items returns a list's elements, or a lone value as a list of one.
func items(node *yaml.Node) []*yaml.Node {
	if node.Kind != yaml.SequenceNode {
		return []*yaml.Node{node}
	}
	list := make([]*yaml.Node, len(node.Content))
	for i, item := range node.Content {
		list[i] = resolved(item)
	}
	return list
}

func isNull(node *yaml.Node) bool { return node.Kind == yaml.ScalarNode && node.Tag == "!!null" }

func (b *Block) find(key string) (entry, bool) {
	for _, e := range b.entries {
		if e.key.Value == key {
			return e, true
		}
	}
	return entry{}, false
}

// value returns the key's node, or nil where it is absent or null.
func (b *Block) value(key string) *yaml.Node {
	if !slices.Contains(b.known, key) {
		b.known = append(b.known, key)
	}
	if e, ok := b.find(key); ok && !isNull(e.value) {
		return e.value
	}
	return nil
}

func (b *Block) name(key string) string {
	if b.path == "" {
		return key
	}
	return b.path + "." + key
}

// Has reports whether the key has a value.
func (b *Block) Has(key string) bool { return b.value(key) != nil }

// Names reports whether the key is written, with or without a value.
func (b *Block) Names(key string) bool {
	_, found := b.find(key)
	return b.Has(key) || found
}

// Line returns the key's line, or the block's where the key is absent.
func (b *Block) Line(key string) int {
	if e, ok := b.find(key); ok {
		return e.key.Line
	}
	return b.line
}

// Fail reports a mistake; say what to do about it. Only a key's first counts,
// since later ones tend to follow from it.
func (b *Block) Fail(key, format string, args ...any) {
	if b.Failed(key) {
		return
	}
	text := b.name(key) + ": " + fmt.Sprintf(format, args...)
	if warning := b.lastWarning[key]; warning != "" {
		text += " (" + warning + ")"
	}
	b.failed = append(b.failed, key)
	b.file.report(b.Line(key), text)
}

// Failed reports whether the key's value is wrong or could not be had, which has been said.
func (b *Block) Failed(key string) bool { return slices.Contains(b.failed, key) }

// Warn notes a value that may be right, and so is not refused.
func (b *Block) Warn(key, format string, args ...any) {
	if b.lastWarning == nil {
		b.lastWarning = map[string]string{}
	}
	b.lastWarning[key] = fmt.Sprintf(format, args...)
	if warning := (problem{b.Line(key), b.name(key) + ": " + b.lastWarning[key]}); !slices.Contains(b.file.warnings, warning) {
		b.file.warnings = append(b.file.warnings, warning)
	}
}

// Warnings lists those of the whole file.
func (b *Block) Warnings() (lines []string) {
	for _, warning := range slices.SortedStableFunc(slices.Values(b.file.warnings), byLine) {
		lines = append(lines, b.file.describe(warning))
	}
	return lines
}

// Block returns the mapping under the key, or an empty one.
func (b *Block) Block(key string) *Block {
	node := b.value(key)
	if node != nil && node.Kind != yaml.MappingNode {
		b.Fail(key, "must hold keys and values, such as {key: value}")
		node = nil
	}
	if node == nil {
		node = &yaml.Node{Line: b.Line(key)}
	}
	return b.file.block(b.name(key), node)
}

// Blocks returns the list of mappings under the key.
func (b *Block) Blocks(key string) []*Block {
	return b.blocks(key, "must be a list whose entries each begin like `- name: example`")
}

// BlocksLike is Blocks with an example for the message about a value of another shape.
func (b *Block) BlocksLike(key, example string) []*Block {
	return b.blocks(key, "must be a list such as "+example)
}

func (b *Block) blocks(key, mistake string) []*Block {
	node := b.value(key)
	if node == nil {
		return nil
	}
	var blocks []*Block
	for i, item := range items(node) {
		if node.Kind != yaml.SequenceNode || item.Kind != yaml.MappingNode {
			b.Fail(key, "%s", mistake)
			return nil
		}
		blocks = append(blocks, b.file.block(fmt.Sprintf("%s[%d]", b.name(key), i), item))
	}
	return blocks
}

// Keys lists the keys of a block whose keys the user chooses.
func (b *Block) Keys() []string {
	keys := make([]string, len(b.entries))
	for i, e := range b.entries {
		keys[i] = e.key.Value
	}
	return keys
}

// IgnoreRest spares the block's other keys from being reported as unknown.
func (b *Block) IgnoreRest() { b.unchecked = true }

// Finish returns every mistake in the whole file as one *Error, or nil.
func (b *Block) Finish() error {
	for _, block := range b.file.blocks {
		block.reportUnknownKeys()
	}
	b.file.blocks = nil
	return b.file.err()
}
