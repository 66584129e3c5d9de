package archive

import (
	"errors"
	"fmt"
)

// The ways in which a folder is refused. Each leaves it untouched.
var (
	ErrNoArchive = errors.New("not an archive")
	ErrNewer     = errors.New("from a newer auditshipper")
)

// NewerFormatError is the error for a line that a later program wrote.
type NewerFormatError int

func (n NewerFormatError) Error() string {
	return fmt.Sprintf("is %v: it has format %d, and this program reads up to %d. Upgrade auditshipper", ErrNewer, int(n), FormatVersion)
}

func (NewerFormatError) Unwrap() error { return ErrNewer }

// ErrDamaged marks a data file whose content cannot be right.
var ErrDamaged = errors.New("damaged")

// ErrHeld marks a folder that is not the archive that was expected, or a change
// that would spoil it. Writing waits for that to be put right, or for consent.
var ErrHeld = errors.New("held")

func held(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrHeld, fmt.Sprintf(format, args...))
}

const ChangedLineEnds = "its line ends were changed to CR LF, as by a copy in text mode or by Git; copy it again in binary mode"
