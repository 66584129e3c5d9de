//go:build !unix

package archive

const plainOpen = 0
