package scan

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"io"
	"slices"
	"sync"

	"auditshipper/internal/archive"
)

// readBlocks visits the whole lines from an offset on, many at a time, and returns
// what follows the last. It stops within a line that is past the limit.
func readBlocks(file io.ReaderAt, offset int64, visit func(lines []byte) error) (tail []byte, err error) {
	// A writer reads only a few new lines, so the buffer starts small.
	const firstBytes, usualBytes = 4 << 10, 1 << 20
	text := make([]byte, 0, firstBytes)
	for len(text) <= archive.MaxLineBytes {
		start := len(text)
		n, readErr := file.ReadAt(text[start:min(cap(text), archive.MaxLineBytes+1)], offset)
		text, offset = text[:start+n], offset+int64(n)
		if end := bytes.LastIndexByte(text[start:], '\n') + 1; end > 0 {
			if err := visit(text[:start+end]); err != nil {
				return nil, err
			}
			text = text[:copy(text, text[start+end:])]
		}
		switch {
		case errors.Is(readErr, io.EOF):
			return text, nil
		case readErr != nil:
			return nil, Unreadable(readErr)
		case cap(text) < usualBytes || len(text) == cap(text):
			text = slices.Grow(text, min(2*cap(text), archive.MaxLineBytes+1)-len(text))
		}
	}
	return text, nil
}

// parsedLine is a line of the manifest, with its entry or else the reason why it is none.
type parsedLine struct {
	// text lacks the line's end, and size includes it.
	text  []byte
	size  int64
	crlf  bool
	entry *archive.Entry
	err   error
	// isSigned reports whether key has signed the entry. It is nil unless checkSignaturesAhead has set both.
	key      ed25519.PublicKey
	isSigned func() bool
}

// checkSignaturesAhead starts to check the lines against the key, which most of them will have.
// Signatures take three quarters of a verification, and need no other line. Call the result before the lines are reused.
func checkSignaturesAhead(lines []parsedLine, key ed25519.PublicKey) (wait func()) {
	for i := range lines {
		if e := lines[i].entry; e != nil {
			lines[i].key, lines[i].isSigned = key, sync.OnceValue(func() bool { return e.SignedBy(key) })
		}
	}
	return startEach(len(lines), func(i int) {
		if lines[i].isSigned != nil {
			lines[i].isSigned()
		}
	})
}

// signedBy uses the check that was made ahead, if that had the right key.
func (l parsedLine) signedBy(key ed25519.PublicKey) bool {
	if l.isSigned != nil && l.key.Equal(key) {
		return l.isSigned()
	}
	return l.entry.SignedBy(key)
}

// lineParser parses blocks of lines. That needs no other line, and takes most of
// a reader's time, so it shares a large block among several goroutines.
type lineParser struct {
	// fastPaths has one for each share. They may be nil.
	fastPaths [workers]archive.FastPath
	lines     []parsedLine
}

func newLineParser(newFastPath func() archive.FastPath) *lineParser {
	p := &lineParser{}
	for i := 0; newFastPath != nil && i < len(p.fastPaths); i++ {
		p.fastPaths[i] = newFastPath()
	}
	return p
}

// parse returns the block's first lines, which are valid until its next call.
func (p *lineParser) parse(block []byte) []parsedLine {
	const minShare, maxLines = 64, 8192
	p.lines = p.lines[:0]
	for line := range bytes.Lines(block) {
		text, crlf := bytes.CutSuffix(line[:len(line)-1], []byte("\r"))
		p.lines = append(p.lines, parsedLine{text: text, size: int64(len(line)), crlf: crlf})
		if len(p.lines) == maxLines {
			break
		}
	}
	shares := slices.Collect(slices.Chunk(p.lines, max(minShare, len(p.lines)/workers+1)))
	startEach(len(shares), func(i int) {
		for j := range shares[i] {
			line := &shares[i][j]
			line.entry, line.err = archive.ParseEntryWith(line.text, p.fastPaths[i])
		}
	})()
	return p.lines
}
