//go:build unix

package program

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// requireOnlyWriter fails if anyone but root and that user can change the file. It follows
// the path as the system does, since whoever may change a folder or a link can swap the file.
func requireOnlyWriter(path string, uid uint32) error {
	if !filepath.IsAbs(path) {
		dir, err := os.Getwd()
		if err != nil {
			return err
		}
		path = dir + "/" + path // Join would resolve ".." before the links.
	}
	const maxLinks = 40
	at, rest, links := "/", strings.Split(path, "/"), 0
	for len(rest) > 0 {
		next := filepath.Join(at, rest[0])
		rest = rest[1:]
		info, err := os.Lstat(next)
		if err != nil {
			return fmt.Errorf("it is unknown who can change the config (%w)", err)
		}
		if who := otherWriter(info, uid); who != "" {
			return fmt.Errorf("%s can change %s", who, next)
		}
		if info.Mode()&fs.ModeSymlink == 0 {
			at = next
			continue
		}
		links++
		target, err := os.Readlink(next)
		if err != nil || links > maxLinks {
			return fmt.Errorf("the link %s cannot be followed", next)
		}
		if filepath.IsAbs(target) {
			at = "/"
		}
		rest = append(strings.Split(target, "/"), rest...)
	}
	return nil
}

// otherWriter names who, besides root and that user, can change a file, or is "".
func otherWriter(info fs.FileInfo, uid uint32) string {
	stat, mode := info.Sys().(*syscall.Stat_t), info.Mode()
	switch {
	case stat.Uid != 0 && stat.Uid != uid:
		return fmt.Sprintf("the user with id %d", stat.Uid)
	case mode&fs.ModeSymlink != 0, mode.IsDir() && mode&fs.ModeSticky != 0:
		// A link's mode means nothing, and in a folder such as /tmp only its owner can replace a file.
		return ""
	case mode&0o002 != 0:
		return "every user"
	case mode&0o020 != 0 && stat.Gid != 0:
		return fmt.Sprintf("the group with id %d", stat.Gid)
	}
	return ""
}
