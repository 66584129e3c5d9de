package writer

import (
	"bytes"
	"context"
	"runtime"
	"slices"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/sync/errgroup"

	"auditshipper/internal/archive"
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

// frameInput is events that go into one frame, and its place.
type frameInput struct {
	file   archive.File
	offset int64
	events []*audit.Event
}

// compressor takes megabytes, so all the archives of a process share a few.
type compressor struct {
	encoders map[zstd.EncoderLevel]*zstd.Encoder
	line     []byte
}

var compressors = func() chan *compressor {
	const maxCompressors = 2
	idle := make(chan *compressor, min(runtime.GOMAXPROCS(0), maxCompressors))
	for range cap(idle) {
		idle <- &compressor{encoders: map[zstd.EncoderLevel]*zstd.Encoder{}}
	}
	return idle
}()

// compress makes a frame of each input, several at once.
func compress(ctx context.Context, inputs []frameInput) ([]addition, error) {
	additions, level := make([]addition, len(inputs)), levelFor(inputs)
	var workers errgroup.Group
	for i, p := range inputs {
		select {
		case c := <-compressors:
			workers.Go(func() (err error) {
				defer func() { compressors <- c }()
				additions[i], err = c.frame(p, level)
				return err
			})
		case <-ctx.Done():
			_ = workers.Wait() // The stop is the cause.
			return nil, context.Cause(ctx)
		}
	}
	return additions, workers.Wait()
}

// levelFor spends time only on small frames, which is what polls make. Large ones
// come in a backfill, where the fastest level takes a quarter of the time and a
// twelfth more room. The small ones beside them are not worth a second encoder.
func levelFor(inputs []frameInput) zstd.EncoderLevel {
	if slices.ContainsFunc(inputs, func(p frameInput) bool { return len(p.events) >= 500 }) {
		return zstd.SpeedFastest
	}
	return zstd.SpeedBetterCompression
}

func (c *compressor) frame(p frameInput, level zstd.EncoderLevel) (a addition, err error) {
	if c.encoders[level] == nil {
		c.encoders[level], err = zstd.NewWriter(nil, zstd.WithEncoderLevel(level), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(512<<10))
		if err != nil {
			return a, err
		}
	}
	slices.SortStableFunc(p.events, func(a, b *audit.Event) int { return a.Time.Compare(b.Time) })
	var frame bytes.Buffer
	encoder, ids := c.encoders[level], make([]audit.ID, len(p.events))
	encoder.Reset(&frame)
	for i, event := range p.events {
		c.line, ids[i] = append(format.JSON(c.line[:0], *event), '\n'), event.ID
		if _, err := encoder.Write(c.line); err != nil {
			return a, err
		}
	}
	if err := encoder.Close(); err != nil {
		return a, err
	}
	a = newAddition(p.file, p.offset, frame.Bytes())
	a.Events, a.ids = len(ids), ids
	return a, nil
}
