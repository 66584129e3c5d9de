package scan

import (
	"bytes"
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
}

// lineParser parses blocks of lines. That needs no other line, and takes most of
// a reader's time, so it shares a large block among several goroutines.
type lineParser struct {
	// fastPaths has one for each goroutine. They may be nil.
	fastPaths [4]archive.FastPath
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
	var workers sync.WaitGroup
	for i, share := range slices.Collect(slices.Chunk(p.lines, max(minShare, len(p.lines)/len(p.fastPaths)+1))) {
		workers.Go(func() {
			for j := range share {
				share[j].entry, share[j].err = archive.ParseEntryWith(share[j].text, p.fastPaths[i])
			}
		})
	}
	workers.Wait()
	return p.lines
}
