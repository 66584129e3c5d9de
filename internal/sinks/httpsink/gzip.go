package httpsink

import (
	"bytes"
	"sync"

	"github.com/klauspost/compress/gzip"
)

// compressors are pooled because each holds about a megabyte of tables.
var compressors = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}

// Gzip returns the body compressed, in memory of its own.
func Gzip(body []byte) []byte {
	packed := bytes.NewBuffer(make([]byte, 0, len(body)/8))
	compressor := compressors.Get().(*gzip.Writer)
	defer compressors.Put(compressor)
	compressor.Reset(packed)
	// Writing to memory cannot fail.
	_, _ = compressor.Write(body)
	_ = compressor.Close()
	return packed.Bytes()
}
