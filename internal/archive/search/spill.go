package search

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"

	"github.com/klauspost/compress/s2"

	"auditshipper/internal/platform/tempfile"
)

const (
	spillBlock = 64 << 10
	// rowHeader holds a row's second, nanosecond and length, in eight bytes each.
	rowHeader = 24
)

// spill is sorted rows in a temporary file. It is compressed,
// since the folder for such files is often in memory.
type spill struct {
	file *os.File
	// merges is how many times its rows have been merged from smaller spills.
	merges int
}

func newSpill(ctx context.Context, merges int, sources []source) (*spill, error) {
	file, err := tempfile.Create("auditshipper-search-")
	if err != nil {
		return nil, spillError(err)
	}
	if err := writeRows(ctx, file, sources); err != nil {
		_ = file.Close()
		return nil, err
	}
	return &spill{file, merges}, nil
}

func writeRows(ctx context.Context, file io.Writer, sources []source) error {
	out := s2.NewWriter(file, s2.WriterConcurrency(1), s2.WriterBlockSize(spillBlock))
	var data []byte
	err := merge(ctx, sources, func(r row) error {
		data = binary.LittleEndian.AppendUint64(data[:0], uint64(r.at.second))
		data = binary.LittleEndian.AppendUint64(data, uint64(r.at.nano))
		data = append(binary.LittleEndian.AppendUint64(data, uint64(len(r.text))), r.text...)
		_, err := out.Write(data)
		return spillError(err)
	})
	if err != nil {
		return err
	}
	return spillError(out.Close())
}

func (s *spill) rows() source {
	in := s2.NewReader(io.NewSectionReader(s.file, 0, math.MaxInt64), s2.ReaderMaxBlockSize(spillBlock))
	var header [rowHeader]byte
	var text []byte
	number := func(i int) int64 { return int64(binary.LittleEndian.Uint64(header[8*i:])) }
	return func() (row, bool, error) {
		_, err := io.ReadFull(in, header[:])
		if errors.Is(err, io.EOF) {
			return row{}, false, nil
		}
		if err == nil {
			size := int(number(2))
			text = slices.Grow(text[:0], size)[:size]
			_, err = io.ReadFull(in, text)
		}
		return row{instant{number(0), number(1)}, text}, err == nil, spillError(err)
	}
}

func sourcesOf(spills []*spill) []source {
	sources := make([]source, len(spills))
	for i, one := range spills {
		sources[i] = one.rows()
	}
	return sources
}

func spillError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot sort a day's many matches in a temporary file: %w; set %s to a writable folder with room, or narrow the search", err, tempfile.Variable)
}
