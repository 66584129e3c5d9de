//go:build unix

package host

import (
	"errors"
	"fmt"
	"os"
	"os/user"
	"strconv"
	"syscall"

	"go.uber.org/zap"
)

// BecomeOwnerOf turns root into the user who owns the folder, so that a command
// run with sudo leaves no file that the service cannot open.
func BecomeOwnerOf(dir string, log *zap.Logger) error {
	var folder syscall.Stat_t
	if os.Geteuid() != 0 || syscall.Stat(dir, &folder) != nil || folder.Uid == 0 {
		return nil
	}
	uid, gid := int(folder.Uid), int(folder.Gid)
	log.Debug("acting as the owner of state_dir", zap.Int("uid", uid))
	if err := errors.Join(syscall.Setgroups(groupsOf(uid)), syscall.Setgid(gid), syscall.Setuid(uid)); err != nil {
		return fmt.Errorf("cannot become the owner of %s: %w; run this as the user with id %d", dir, err, uid)
	}
	// The service's own mask, where root's might hide new logs from their readers.
	syscall.Umask(0o027)
	return nil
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
