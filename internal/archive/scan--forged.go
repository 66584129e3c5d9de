package archive

import (
	"bytes"
	"io"

	"github.com/klauspost/compress/zstd"
)

// IsForged reports whether a well-formed frame stands in the place of an
// announced one that has failed its hash. No crash leaves that.
func (f Folder) IsForged(announced Frame) bool {
	file, size, err := f.Open(announced.File)
	if err != nil {
		return false
	}
	defer file.Close()
	found, err := io.ReadAll(io.NewSectionReader(file, announced.Offset, max(min(size, announced.End())-announced.Offset, 0)))
	if err != nil || announced.Matches(found) {
		return false
	}
	switch announced.Target.Kind {
	case SealFile:
		line, _, whole := bytes.Cut(found, []byte("\n"))
		_, err := ParseSeal(line)
		return whole && err == nil
	case MonthIndexFile:
		return false
	}
	length := zstdLength(found)
	r := lineReaders.Get().(*lineReader)
	defer lineReaders.Put(r)
	if length == 0 || r.zstd.Reset(bytes.NewReader(found[:length])) != nil {
		return false
	}
	_, err = io.Copy(io.Discard, r.zstd)
	return err == nil
}

// zstdLength returns the length of the first frame, or 0 if that has no end.
func zstdLength(content []byte) int {
	const blockHeader, runLengthBlock, checksum = 3, 1, 4
	var header zstd.Header
	if header.Decode(content) != nil || header.Skippable {
		return 0
	}
	for at := header.HeaderSize; at+blockHeader <= len(content); {
		block := int(content[at]) | int(content[at+1])<<8 | int(content[at+2])<<16
		last, size := block&1 == 1, block>>3
		if block>>1&3 == runLengthBlock {
			size = 1
		}
		if at += blockHeader + size; last && header.HasCheckSum {
			at += checksum
		}
		if last && at <= len(content) {
			return at
		}
	}
	return 0
}
