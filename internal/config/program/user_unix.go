//go:build unix

package program

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"syscall"
)

// startedAsRoot means that the environment is root's, even once the process is another user.
var startedAsRoot = os.Geteuid() == 0

// User is who runs a program. The zero value is the user of this process.
type User struct{ uid, gid uint32 }

// UserFor returns who runs the programs that a config names. For root that is the
// owner of the state, as in the service. It fails if anyone else but root can change
// the config, since they would then run what they like with that owner's rights.
func UserFor(config, stateDir string) (User, error) {
	if os.Geteuid() != 0 {
		return User{}, nil
	}
	var owner User
	var state syscall.Stat_t
	if syscall.Stat(stateDir, &state) == nil && state.Uid != 0 {
		owner = User{state.Uid, state.Gid}
	}
	if err := requireOnlyWriter(config, owner.uid); err != nil {
		return User{}, fmt.Errorf("%w; give it to root with no write access for others, or run auditshipper as the service's user", err)
	}
	return owner, nil
}

// apply also gives the program the user's home, where tools keep their sign-in.
func (u User) apply(command *exec.Cmd) {
	self := uint32(os.Geteuid())
	if self != 0 {
		u.uid = self
	}
	if !startedAsRoot || u.uid == 0 {
		return
	}
	credential := &syscall.Credential{Uid: u.uid, Gid: u.gid}
	home, name := "/", strconv.FormatUint(uint64(u.uid), 10)
	if account, err := user.LookupId(name); err == nil {
		home, name = account.HomeDir, account.Username
		others, _ := account.GroupIds() // Without them it has fewer rights, not more.
		if credential.Groups = parseIDs(append([]string{account.Gid}, others...)); len(credential.Groups) > 0 {
			credential.Gid = credential.Groups[0]
		}
	}
	command.Env = append(command.Environ(), "HOME="+home, "USER="+name, "LOGNAME="+name)
	if self == 0 {
		command.SysProcAttr.Credential = credential
	}
}

func parseIDs(texts []string) (ids []uint32) {
	for _, text := range texts {
		if id, err := strconv.ParseUint(text, 10, 32); err == nil {
			ids = append(ids, uint32(id))
		}
	}
	return ids
}
