//go:build !unix

package disk

// plainOpen is empty, since this system lacks the flags that Unix has for it.
const plainOpen = 0
