package archive

import "time"

// Frame is a range of bytes that one entry adds to a file. In a data file it is one zstd frame.
type Frame struct {
	File   string `json:"file"`
	Offset int64  `json:"offset"`
	Length int64  `json:"length"`
	Events int    `json:"events,omitempty"`
	SHA256 string `json:"sha256"`
	// Seq is that of the entry that lists it.
	Seq int64 `json:"-"`

	// Target is File, parsed.
	Target File `json:"-"`
}

// End is the offset after its last byte.
func (f Frame) End() int64 { return f.Offset + f.Length }

// Matches reports whether content is the frame's.
func (f Frame) Matches(content []byte) bool { return HexSum(content) == f.SHA256 }

// KeptDay is the day from which the frame's retention runs.
func (f Frame) KeptDay() time.Time { return KeptDay(f.File) }
