//go:build unix

package host

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"go.uber.org/zap"

	"auditshipper/internal/checkpoint"
)

// BecomeOwnerOf turns root into the user who owns the folder, so that a command
// run with sudo leaves no file that the service cannot open.
func BecomeOwnerOf(dir string, log *zap.Logger) error {
	if os.Geteuid() != 0 {
		return nil
	}
	uid, gid := ownerOf(dir)
	if uid == 0 {
		return nil
	}
	log.Debug("acting as the owner of state_dir", zap.Int("uid", uid))
	if err := errors.Join(syscall.Setgroups(groupsOf(uid)), syscall.Setgid(gid), syscall.Setuid(uid)); err != nil {
		return fmt.Errorf("cannot become the owner of %s: %w; run this as the user with id %d", dir, err, uid)
	}
	// The service's own mask, where root's might hide new logs from their readers.
	syscall.Umask(0o027)
	return nil
}

// ownerOf returns the ids that the service has in a folder, which need not exist yet. They are 0 for root.
func ownerOf(dir string) (uid, gid int) {
	var folder syscall.Stat_t
	existing := dir
	for syscall.Stat(existing, &folder) != nil && existing != filepath.Dir(existing) {
		existing = filepath.Dir(existing)
	}
	switch {
	case folder.Uid != 0 && existing == dir:
		return int(folder.Uid), int(folder.Gid)
	case isGroupVolume(&folder):
		return userOfVolume(existing, int(folder.Gid)), int(folder.Gid)
	}
	return 0, 0
}

// isGroupVolume recognizes what Kubernetes makes for fsGroup: a folder of root's that the
// service's own group may write to. A group that people share, such as staff, is not that.
func isGroupVolume(folder *syscall.Stat_t) bool {
	if folder.Uid != 0 || folder.Gid == 0 || folder.Mode&syscall.S_IWGRP == 0 {
		return false
	}
	id := strconv.Itoa(int(folder.Gid))
	if _, unnamed := user.LookupGroupId(id); unnamed != nil {
		return true
	}
	namesake, err := user.LookupId(id)
	return err == nil && namesake.Gid == id
}

// userOfVolume goes by what the service has written there. Until it has, the best
// guess is the user with the group's number, as in our image.
func userOfVolume(dir string, gid int) (uid int) {
	uid = gid
	entries, _ := os.ReadDir(dir) // What cannot be listed tells nothing.
	for _, entry := range entries {
		var file syscall.Stat_t
		if syscall.Lstat(filepath.Join(dir, entry.Name()), &file) != nil {
			continue
		}
		if file.Uid != 0 {
			return int(file.Uid)
		}
		if entry.Name() == checkpoint.FileName {
			uid = 0 // The service itself runs as root.
		}
	}
	return uid
}

// groupsOf is empty for a user whom the system does not list.
func groupsOf(uid int) (groups []int) {
	owner, err := user.LookupId(strconv.Itoa(uid))
	if err != nil {
		return nil
	}
	ids, _ := owner.GroupIds()
	for _, id := range ids {
		if group, err := strconv.Atoi(id); err == nil {
			groups = append(groups, group)
		}
	}
	return groups
}
