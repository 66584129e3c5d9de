//go:build !unix

package archive

import (
	"errors"
	"os"
)

const plainOpen = 0

func tryLock(*os.File) (locked bool, err error) {
	return false, errors.New("this system can read an archive, but not write to one; collect on Linux")
}
