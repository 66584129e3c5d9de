// Package tempfile makes temporary files that go away however the process ends,
// so that no record stays behind in them.
package tempfile

import (
	"crypto/rand"
	"os"
	"path/filepath"
)

// Create returns a new file, which is gone once it is closed. Its name begins with the prefix.
func Create(prefix string) (*os.File, error) {
	return create(filepath.Join(os.TempDir(), prefix+rand.Text()))
}
