package durable

// Identity tells a file from the others of its file system, through renames
// and reboots. It leaves out the device number, which a reboot may change.
type Identity struct {
	Inode uint64
	// Born tells apart files that had the inode in turn. It is the time of
	// creation in Unix nanoseconds, or 0 where that is not known.
	Born int64
}
