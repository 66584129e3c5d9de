//go:build !linux

package durable

import "os"

func born(*os.File) int64 { return 0 }
