package file

import (
	"errors"
	"fmt"
	"syscall"

	"auditshipper/internal/platform/durable"
)

var fixes = []struct {
	cause error
	fix   string
}{
	{syscall.EFBIG, "rotate the file, or put %Y-%m-%d in the sink's path"},
	{syscall.EISDIR, "name a file in the sink's path, not a folder"},
	{syscall.ENXIO, "nothing reads from it: start its reader"},
	{syscall.EPIPE, "its reader has gone: start it again, or the whole pipeline"},
	{errMoved, "give the sink a file that no other program writes to"},
}

// explain adds the path and, where one is known, the fix.
func explain(path string, err error) error {
	for _, known := range fixes {
		if errors.Is(err, known.cause) {
			err = fmt.Errorf("%w; %s", err, known.fix)
		}
	}
	return durable.ExplainWrite(path, err)
}
