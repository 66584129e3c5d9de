package host

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.uber.org/zap"

	"auditshipper/internal/config"
	"auditshipper/internal/config/setting"
)

const credentialsVariable = "${CREDENTIALS_DIRECTORY}/"

// BecomeService turns root into the user that the service runs as. It fails if that
// user cannot read the files that root has read for the config.
func BecomeService(c *config.Config, log *zap.Logger) error {
	wasRoot := os.Geteuid() == 0
	err := BecomeOwnerOf(c.StateDir, log)
	if err == nil && SameFile(c.Path, SystemConfig) {
		// The service has its user even if state_dir is yet to be made, or is root's.
		err = BecomeOwnerOf(systemState, log)
	}
	if err == nil && wasRoot && os.Geteuid() != 0 {
		err = requireReadableByService(c)
	}
	return err
}

// requireReadableByService opens again, as the user that this process has become,
// the files that it read as root. The service never is root.
func requireReadableByService(c *config.Config) error {
	name := strconv.Itoa(os.Geteuid())
	if account, err := user.LookupId(name); err == nil {
		name = account.Username
	}
	var problems []string
	for _, input := range append([]setting.Input{{Path: c.Path, Place: c.Path}}, c.Inputs...) {
		if credential, isHanded := strings.CutPrefix(input.Written, credentialsVariable); isHanded {
			if SameFile(c.Path, SystemConfig) && !isLoadedByUnit(credential) {
				problems = append(problems, fmt.Sprintf("%s: systemd does not hand this file to the service; add LoadCredential=%s:%s under [Service] with `systemctl edit auditshipper`",
					input.Place, credential, input.Path))
			}
		} else if isForbidden(input.Path) {
			problems = append(problems, fmt.Sprintf("%s: root can read %s, but the user %s, who owns the state, cannot; give it to that user's group with mode 0640, in a folder that the group may enter",
				input.Place, input.Path, name))
		}
	}
	if len(problems) > 0 {
		return &setting.Error{Problems: slices.Compact(problems)}
	}
	return nil
}

func isForbidden(path string) bool {
	// A pipe was meant for this one reading, and opening it again would wait.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return false
	}
	file, err := os.Open(path)
	if err == nil {
		_ = file.Close()
	}
	return errors.Is(err, fs.ErrPermission)
}

// isLoadedByUnit is false only if there are units of ours, and none can have the credential.
func isLoadedByUnit(credential string) bool {
	loads := regexp.MustCompile(`(?m)^\s*(ImportCredential=|(Load|Set)Credential(Encrypted)?=` + regexp.QuoteMeta(credential) + `(:|\s*$))`)
	var units []string
	for _, dir := range []string{"/etc", "/run", "/usr/lib", "/lib"} {
		for _, pattern := range []string{"auditshipper*.service", "auditshipper*.service.d/*.conf"} {
			found, _ := filepath.Glob(filepath.Join(dir, "systemd/system", pattern))
			units = append(units, found...)
		}
	}
	return len(units) == 0 || slices.ContainsFunc(units, func(unit string) bool {
		text, err := os.ReadFile(unit)
		return err != nil || loads.Match(text)
	})
}
