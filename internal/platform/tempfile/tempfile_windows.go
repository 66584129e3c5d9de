package tempfile

import (
	"os"

	"golang.org/x/sys/windows"
)

// Variable is the environment variable that names the folder for temporary files.
const Variable = "TMP"

// create leaves the removal to Windows, which lets no program remove an open file.
func create(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL|windows.O_FILE_FLAG_DELETE_ON_CLOSE, 0o600)
}
