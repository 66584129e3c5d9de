package archive

import (
	"errors"
	"fmt"
)

var (
	// ErrNoArchive marks a folder that is neither an archive nor an export.
	ErrNoArchive = errors.New("not an archive")
	// ErrNewer marks a format that a later release wrote.
	ErrNewer = errors.New("from a newer auditshipper")
	// ErrDamaged marks a file whose content cannot be right.
	ErrDamaged = errors.New("damaged")
	// ErrHeld is what every HeldError is.
	ErrHeld = errors.New("held")
)

// NewerFormatError is an ErrNewer that names the format.
type NewerFormatError int

func (n NewerFormatError) Error() string {
	return fmt.Sprintf("is %v: it has format %d, and this program reads up to %d. Upgrade auditshipper", ErrNewer, int(n), NewestFormat)
}

func (NewerFormatError) Unwrap() error { return ErrNewer }

// HeldError says that a folder is not the archive that was expected, or that a
// change would spoil it. Writing waits until that is fixed or confirmed.
type HeldError struct{ Reason error }

// Heldf returns a HeldError whose reason is made as by fmt.Errorf.
func Heldf(format string, args ...any) error { return HeldError{fmt.Errorf(format, args...)} }

func (e HeldError) Error() string { return fmt.Sprintf("%v: %v", ErrHeld, e.Reason) }

func (e HeldError) Unwrap() []error { return []error{ErrHeld, e.Reason} }

// ChangedLineEnds is the fault of a manifest or a seal whose lines end in CR LF.
const ChangedLineEnds = "its line ends were changed to CR LF, as by a copy in text mode or by Git; copy it again in binary mode"
