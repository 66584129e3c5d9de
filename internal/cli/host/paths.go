// Package host knows the machine that a command runs on: where the packages put
// things, and as which user the service runs.
package host

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"auditshipper/internal/config/scaffold"
)

// The configs that a command looks for, in this order.
const (
	LocalConfig  = "config.yaml"
	SystemConfig = "/etc/auditshipper/config.yaml"
)

// Where the packages put the rest.
const (
	systemState   = "/var/lib/auditshipper"
	systemArchive = "/var/lib/auditshipper-archive"
	systemLogs    = "/var/log/auditshipper"
	systemExample = "/usr/share/auditshipper/config.example.yaml"
)

// DefaultConfig is the config of a command that was given none.
func DefaultConfig() string {
	if exists(LocalConfig) {
		return LocalConfig
	}
	return SystemConfig
}

// LocalConfigHidesSystem reports whether DefaultConfig passes over the service's config.
func LocalConfigHidesSystem() bool {
	// A config that this user may not look at is there all the same.
	_, err := os.Stat(SystemConfig)
	return exists(LocalConfig) && (err == nil || errors.Is(err, fs.ErrPermission)) && !SameFile(LocalConfig, SystemConfig)
}

// HasService reports whether a package has installed the service.
func HasService() bool { return exists(systemState) }

// IsServiceFolder reports whether dir is where the installed service has its config.
func IsServiceFolder(dir string) bool {
	return SameFile(dir, filepath.Dir(SystemConfig)) && HasService()
}

// SiteAt says where a new config in dir keeps its state and its output.
func SiteAt(dir string) scaffold.Site {
	if !IsServiceFolder(dir) {
		return scaffold.Folder(dir)
	}
	// The service's sandbox lets it write to these folders alone.
	return scaffold.Site{
		Dir: dir, State: systemState, Lines: systemLogs + "/{tenant}-%Y-%m.jsonl", Archive: systemArchive,
		Secrets: "secrets", Example: systemExample,
	}
}

// SameFile reports whether both paths lead to one file or folder that exists.
func SameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
