//go:build unix

package scaffold

import (
	"os"
	"syscall"
)

func accountOf(dir string) account {
	var folder syscall.Stat_t
	if os.Geteuid() != 0 || syscall.Stat(dir, &folder) != nil {
		return account{}
	}
	return account{int(folder.Uid), int(folder.Gid)}
}
