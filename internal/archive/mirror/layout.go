// Package mirror keeps an archive in a bucket, as objects that are written once,
// and makes the archive again from those. docs/reference/mirror-format.md
// specifies the objects.
//
// A piece is a run of the manifest's finished changes. Its data goes first and
// its lines last, so a piece whose lines are in the bucket is whole.
package mirror

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"iter"
	"regexp"
	"strconv"

	"auditshipper/internal/archive"
)

const (
	manifestFolder, dataFolder = "manifest/", "data/"

	// pieceBytes ends a piece. Only a single larger change makes a larger one.
	pieceBytes = 8 << 20
	// maxObjectBytes keeps a planted object from filling memory.
	maxObjectBytes = 1 << 30
)

// manifestKey depends on the first line alone, so that of two writers whose
// chains fork, only one can go on.
func manifestKey(first int64) string { return fmt.Sprintf("%s%012d.jsonl", manifestFolder, first) }

// dataKey holds the head, so that the data of a piece that a lost host never
// finished is not in the way of its successor.
func dataKey(first int64, end archive.Anchor) string {
	return fmt.Sprintf("%s%012d-%.16s.frames", dataPrefix(first), end.Seq, end.Head)
}

func dataPrefix(first int64) string { return fmt.Sprintf("%s%012d-", dataFolder, first) }

var (
	manifestSyntax = regexp.MustCompile(`^manifest/(\d{12})\.jsonl$`)
	dataSyntax     = regexp.MustCompile(`^data/(\d{12})-(\d{12})-[0-9a-f]{16}\.frames$`)
)

// parseManifestKey returns 0 for a key that is not one of ours.
func parseManifestKey(key string) (first int64) {
	if match := manifestSyntax.FindStringSubmatch(key); match != nil {
		first, _ = strconv.ParseInt(match[1], 10, 64) // Twelve digits fit.
	}
	return first
}

// parseDataKey returns zeros for a key that is not one of ours.
func parseDataKey(key string) (first, last int64) {
	if match := dataSyntax.FindStringSubmatch(key); match != nil {
		first, _ = strconv.ParseInt(match[1], 10, 64) // Twelve digits fit.
		last, _ = strconv.ParseInt(match[2], 10, 64)
	}
	return first, last
}

func frameHeader(f archive.Frame) string {
	return fmt.Sprintf("%s %d %d\n", f.File, f.Offset, f.Length)
}

func appendFrame(data []byte, f archive.Frame, content []byte) []byte {
	return append(append(data, frameHeader(f)...), content...)
}

// storedSize is the room that a frame takes in a data object.
func storedSize(f archive.Frame) int64 { return int64(len(frameHeader(f))) + f.Length }

// framesIn yields the file and the bytes of each frame in a data object, as far
// as it is well formed. Nothing vouches for either.
func framesIn(data []byte) iter.Seq2[string, []byte] {
	return func(yield func(string, []byte) bool) {
		for {
			header, rest, _ := bytes.Cut(data, []byte("\n"))
			fields := bytes.SplitN(header, []byte(" "), 3)
			length, err := strconv.Atoi(string(fields[len(fields)-1]))
			if len(fields) != 3 || err != nil || length < 0 || length > len(rest) || !yield(string(fields[0]), rest[:length]) {
				return
			}
			data = rest[length:]
		}
	}
}

// takeFrames hands over those of the wanted frames that the data holds, which it
// knows by their hashes in the chain, and returns the others.
func takeFrames(data []byte, wanted []archive.Frame, found func(archive.Frame, []byte) error) (absent []archive.Frame, err error) {
	byHash := map[string][]byte{}
	for _, content := range framesIn(data) {
		sum := sha256.Sum256(content)
		byHash[hex.EncodeToString(sum[:])] = content
	}
	for _, f := range wanted {
		if content, held := byHash[f.SHA256]; !held {
			absent = append(absent, f)
		} else if err := found(f, content); err != nil {
			return nil, err
		}
	}
	return absent, nil
}
