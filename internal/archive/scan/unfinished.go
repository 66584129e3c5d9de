package scan

import (
	"bytes"
	"context"
	"io"

	"github.com/klauspost/compress/zstd"

	"auditshipper/internal/archive"
)

// CheckAnnounced checks the frames of the change that is under way, and returns
// those that are whole. A crash may leave the others missing or torn, but not forged.
func (x *FileIndex) CheckAnnounced(ctx context.Context) (whole []archive.Frame, err error) {
	underWay := x.Chain.Announced()
	if underWay == nil || underWay.Invalid {
		return nil, nil
	}
	var forged []archive.Frame
	for _, f := range underWay.Frames {
		if !x.scope(f.Target) {
			continue
		}
		fault, err := x.folder.CheckSpan(f.File, SpanOf(f), nil)
		switch {
		case err != nil:
			return nil, err
		case fault == nil:
			whole = append(whole, f)
		case x.folder.IsForged(f):
			forged = append(forged, f)
		}
	}
	if len(forged) == 0 {
		return whole, nil
	}
	// A writer may have taken the change back meanwhile, and made another.
	if err := x.CatchUp(ctx); err != nil {
		return nil, err
	}
	if now := x.Chain.Announced(); now == nil || now.Hash != underWay.Hash {
		return nil, nil
	}
	for _, f := range forged {
		x.StateOf(f.Target).SetFault(archive.Changed, "from byte %d it holds a whole frame other than the one that line %d announces, which no crash leaves", f.Offset, f.Seq)
	}
	return whole, nil
}

// IsForged reports whether a well-formed frame stands in the place of an
// announced one that has failed its hash. No crash leaves that.
func (f Folder) IsForged(announced archive.Frame) bool {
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
	case archive.SealFile:
		line, _, whole := bytes.Cut(found, []byte("\n"))
		_, err := archive.ParseSeal(line)
		return whole && err == nil
	case archive.MonthIndexFile:
		return false
	}
	length := zstdLength(found)
	decoder := NewDecoder()
	defer decoder.Close()
	if length == 0 || decoder.Reset(bytes.NewReader(found[:length])) != nil {
		return false
	}
	_, err = io.Copy(io.Discard, decoder)
	return err == nil
}

// NewDecoder returns a decoder for data files. It starts no goroutine.
func NewDecoder() *zstd.Decoder {
	decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(128<<20), zstd.WithDecoderLowmem(false)) // These options are valid.
	return decoder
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
		at += blockHeader + size
		if last && header.HasCheckSum {
			at += checksum
		}
		if last && at <= len(content) {
			return at
		}
	}
	return 0
}
