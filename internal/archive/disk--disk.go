package archive

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"auditshipper/internal/platform/durable"
)

const (
	fileMode   = 0o640
	folderMode = 0o750
	// lockTimeout is far longer than any one change takes.
	lockTimeout = time.Minute
)

// create writes a new file, and syncs its content.
func (f Folder) create(name string, content io.Reader) error {
	err := os.MkdirAll(filepath.Dir(f.Path(name)), folderMode)
	var file durable.File
	if err == nil {
		file, _, err = f.openRegular(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
	}
	if err == nil {
		_, err = io.Copy(file, content)
		err = errors.Join(err, file.Sync(), file.Close())
	}
	if err != nil {
		return durable.ExplainWrite(f.Dir, err)
	}
	return nil
}
