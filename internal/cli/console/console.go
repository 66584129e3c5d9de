// Package console shares a terminal between a command's results, its progress bar and its log.
package console

import (
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/term"
)

// IsTerminal reports whether a person is likely to be at the other end of the file.
func IsTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// IsPipe reports whether another program is at the other end of the file.
func IsPipe(file *os.File) bool {
	info, err := file.Stat()
	return err == nil && info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket) != 0
}

// Warn prints a warning of a command, which unlike the log is always plain text.
func Warn(format string, args ...any) {
	fmt.Fprintf(besideBar{os.Stderr}, "warning: "+format+"\n", args...)
}
