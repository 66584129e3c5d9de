package scan

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"auditshipper/internal/archive"
)

// Identify returns what an export says of itself, or nil for an archive. It fails
// with ErrNoArchive for a folder that is neither.
func (f Folder) Identify() (*archive.ExportInfo, error) {
	manifest, _, manifestErr := f.OpenManifest()
	if manifestErr == nil {
		return nil, manifest.Close()
	}
	if !errors.Is(manifestErr, archive.ErrNoArchive) {
		return nil, manifestErr
	}
	content, err := f.ReadSmall(archive.ExportName, archive.MaxExportInfoBytes)
	if IsAbsent(err) {
		return nil, manifestErr
	}
	var info *archive.ExportInfo
	if err == nil {
		info, err = archive.ParseExportInfo(content)
	} else if !errors.Is(err, archive.ErrDamaged) {
		return nil, Unreadable(err)
	}
	if errors.Is(err, archive.ErrNewer) {
		return nil, fmt.Errorf("the export %s %w", f.Dir, err)
	}
	if err != nil {
		return nil, fmt.Errorf("%s is %w; copy the export again", f.Path(archive.ExportName), err)
	}
	return info, nil
}

// OpenManifest returns the manifest and its size. It fails with ErrNoArchive
// or ErrNewer for a folder that this program cannot read.
func (f Folder) OpenManifest() (File, int64, error) {
	file, size, err := f.Open(archive.ManifestName)
	if IsAbsent(err) {
		return nil, 0, f.NoManifest()
	}
	if err != nil {
		return nil, 0, Unreadable(err)
	}
	if err := f.RequireKnownFormat(file); err != nil {
		_ = file.Close()
		return nil, 0, err
	}
	return file, size, nil
}

// NoManifest is the error for a folder that has no manifest. It is ErrNoArchive.
func (f Folder) NoManifest() error {
	if f.IsBeingRestored() {
		return fmt.Errorf("%s is %w yet: the restore into it is not finished. Run `auditshipper restore` again to go on", f.Dir, archive.ErrNoArchive)
	}
	if children := f.Children(); children != nil {
		return fmt.Errorf("%s is %w itself, but holds archives; name one of them, such as %s", f.Dir, archive.ErrNoArchive, f.Path(children[0]))
	}
	return fmt.Errorf("%s is %w: it has no %s. Name the folder that is the archive sink's path, or restore the manifest if it was removed",
		f.Dir, archive.ErrNoArchive, archive.ManifestName)
}

// IsBeingRestored reports whether a restore has begun in the folder, and has not finished.
func (f Folder) IsBeingRestored() bool {
	_, exists, _ := f.SizeOf(archive.RestoreMarker)
	return exists
}

// RequireKnownFormat fails with ErrNewer for a manifest that a later release began.
func (f Folder) RequireKnownFormat(manifest io.ReaderAt) error {
	if format := ReadHeader(manifest).Format; format > archive.NewestFormat {
		return fmt.Errorf("the archive %s %w", f.Dir, archive.NewerFormatError(format))
	}
	return nil
}

// Header is what the manifest's first line says. A later format may differ in all but Format.
type Header struct {
	Format int
	ID     string
}

// ReadHeader checks nothing. It is the Chain that reports a bad first line.
func ReadHeader(manifest io.ReaderAt) (first Header) {
	const maxHeaderBytes = 64 << 10
	_ = json.NewDecoder(io.NewSectionReader(manifest, 0, maxHeaderBytes)).Decode(&first)
	return first
}
