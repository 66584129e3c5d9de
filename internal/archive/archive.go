// Package archive defines the format of the long-term archive: its paths, the
// entries of its manifest, its seals and its keys. It does no I/O.
// docs/reference/archive-format.md specifies the format.
//
// An archive holds compressed lines by tenant and day, and a hash-chained
// manifest that covers every byte of them.
//
// The manifest announces each change before it is made and commits it after, so
// a reader can tell an unfinished write from tampering without any lock.
package archive

import "time"

const (
	// NewestFormat is the latest format that this program knows. It adds handovers and stamps.
	NewestFormat = 3
	// BaseFormat is that of every seal, and of an archive or an export until it has one of those two.
	BaseFormat = 2
	// ManifestName is the manifest's name within the archive's folder.
	ManifestName = "manifest.jsonl"
	// RestoreMarker is in the folder for as long as a restore has not finished with it.
	RestoreMarker = "restore.unfinished"
	// OneDay is the length of a day in UTC.
	OneDay = 24 * time.Hour
)

// Anchor is a place in one archive's chain, by which that archive is known again.
// The zero Anchor lies before the first entry of every archive.
type Anchor struct {
	ID string `json:"id"`
	// Size is the manifest's length up to the end of the entry.
	Size int64  `json:"size"`
	Seq  int64  `json:"seq"`
	Head string `json:"head"`
}
