package scan

import (
	"bufio"
	"context"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"

	"auditshipper/internal/archive"
)

// checkAnnounced checks the frames of the change that is under way, and returns
// those that are whole. A crash may leave the others missing or torn, but not forged.
func (x *FileIndex) checkAnnounced(ctx context.Context) (whole []archive.Frame, err error) {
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
		x.stateOf(f.Target).setFault(archive.Changed, "from byte %d it holds a whole frame other than the one that line %d announces, which no crash leaves", f.Offset, f.Seq)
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
	found := io.NewSectionReader(file, announced.Offset, max(min(size, announced.End())-announced.Offset, 0))
	forged := false
	switch announced.Target.Kind {
	case archive.SealFile:
		line, _ := bufio.NewReader(io.LimitReader(found, archive.MaxSealBytes)).ReadBytes('\n') // Part of a line is no seal.
		_, err := archive.ParseSeal(announced.Target, line)
		forged = err == nil
	case archive.DataFile:
		length := zstdLength(found)
		_, err := Decode(io.NewSectionReader(found, 0, length), nil, Visitor{})
		forged = length > 0 && (err == nil || errors.Is(err, ErrNoEvent) || errors.Is(err, errLongLine))
	}
	if !forged {
		return false
	}
	// A running writer may have finished the announced frame meanwhile.
	fault, err := f.CheckSpan(announced.File, SpanOf(announced), nil)
	return fault != nil && err == nil
}

// zstdLength returns the length of the first frame, or 0 if that has no end.
func zstdLength(content *io.SectionReader) int64 {
	const blockHeader, runLengthBlock, checksum = 3, 1, 4
	var header zstd.Header
	start := make([]byte, zstd.HeaderMaxSize)
	n, _ := content.ReadAt(start, 0) // A short frame has fewer bytes.
	if header.Decode(start[:n]) != nil || header.Skippable {
		return 0
	}
	for at := int64(header.HeaderSize); ; {
		if _, err := content.ReadAt(start[:blockHeader], at); err != nil {
			return 0
		}
		block := int64(start[0]) | int64(start[1])<<8 | int64(start[2])<<16
		last, size := block&1 == 1, block>>3
		if block>>1&3 == runLengthBlock {
			size = 1
		}
		at += blockHeader + size
		if last && header.HasCheckSum {
			at += checksum
		}
		if last && at <= content.Size() {
			return at
		}
	}
}
