// Package config reads and checks the config file. It runs the commands of secrets, but itself makes
// no request and writes nothing. It reports every mistake at once as a *setting.Error.
package config

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/robfig/cron/v3"

	"auditshipper/internal/audit"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/heartbeat"
	"auditshipper/internal/poller"
)

// Config is a checked config file.
type Config struct {
	// Path is the file's name as the user gave it.
	Path     string
	StateDir string
	Schedule cron.Schedule
	// Listen is the address for metrics, or empty.
	Listen string
	// Heartbeat is nil unless heartbeat_url is set.
	Heartbeat    *heartbeat.Monitor
	Log          Log
	SpoolMaxSize int64
	// MaxRequests caps the requests of all tenants together.
	MaxRequests int
	Tenants     []poller.Tenant
	Sinks       []Sink
	// Warnings are about values that may be right, and so are not refused.
	Warnings []string
	// Inputs are the files that it names, and that have been read.
	Inputs []setting.Input

	// tenantLabels is by the tenant's name.
	tenantLabels map[string]audit.Labels
	// digest is that of the file's text as it was read.
	digest [sha256.Size]byte
}

// HasChanged reports whether the file no longer has the text that was read. A pipe never changes.
func (c *Config) HasChanged() bool {
	if info, err := os.Stat(c.Path); err == nil && !info.Mode().IsRegular() {
		return false
	}
	text, err := setting.ReadText(c.Path)
	// The process may have given up the right to read it since.
	return !errors.Is(err, fs.ErrPermission) && sha256.Sum256([]byte(text)) != c.digest
}

// Log says what is logged, and how. An empty Format leaves the choice open.
type Log struct{ Level, Format string }

// Load reads the file.
func Load(path string) (*Config, error) {
	root, err := setting.Read(path)
	if err != nil {
		return nil, err
	}
	return read(path, root, "")
}

// LoadForState is Load for a command that reaches no tenant and no sink. Of the secrets'
// commands it runs only those that status depends on, so its result is not fit to run.
func LoadForState(path string) (*Config, error) {
	root, err := setting.Read(path)
	if err != nil {
		return nil, err
	}
	root.SkipCommands()
	return read(path, root, "")
}

// LoadOffline runs no command, and only warns of variables and files that this machine
// lacks, so its result is not fit to run.
func LoadOffline(path string) (*Config, error) { return LoadRulesOf(path, "") }

// LoadRulesOf is LoadOffline, but the named sink's Rules are fit to use. So it needs no secret but that sink's mask key.
func LoadRulesOf(path, sink string) (*Config, error) {
	root, err := setting.Read(path)
	if err != nil {
		return nil, err
	}
	root.Offline()
	return read(path, root, sink)
}

// ParseOffline is LoadOffline for a file that is yet to be written.
func ParseOffline(path, text string) (*Config, error) {
	root, err := setting.Parse(path, text)
	if err != nil {
		return nil, err
	}
	root.Offline()
	return read(path, root, "")
}

func read(path string, root *setting.Block, neededSink string) (*Config, error) {
	// A command in a shell then finds the files that systemd gives the service.
	root.DefaultVariable("CREDENTIALS_DIRECTORY", filepath.Join(root.Dir(), "credentials"))
	stateDir := readStateDir(root)
	root.RunCommandsFor(stateDir)
	log := root.Block("log")
	c := &Config{
		Path:      path,
		StateDir:  stateDir,
		Schedule:  setting.Parsed(root, "schedule", "*/5 * * * *", timespec.ParseSchedule),
		Listen:    setting.Parsed(root, "listen", "", parseListen),
		Heartbeat: heartbeat.Read(root),
		Log: Log{
			Level:  log.Choice("level", "info", "debug", "info", "warn", "error"),
			Format: log.Choice("format", "", "json", "console"),
		},
		SpoolMaxSize: root.Block("spool").Size("max_size", 10<<30),
		MaxRequests:  root.Int("max_requests", 64, 1, 4096),
	}
	tenantBlocks := c.readTenants(root)
	c.readSinks(root, neededSink)
	c.routeTenants(tenantBlocks)
	if err := root.Finish(); err != nil {
		return nil, err
	}
	c.Warnings, c.Inputs, c.digest = root.Warnings(), root.Inputs(), root.Digest()
	return c, nil
}

// StateDir reads that one key, which is all that it takes to reach a running
// daemon. The rest may need secrets that only the daemon has.
func StateDir(path string) (string, error) {
	root, err := setting.Read(path)
	if err != nil {
		return "", err
	}
	root.IgnoreRest()
	dir := readStateDir(root)
	return dir, root.Finish()
}

func readStateDir(root *setting.Block) string {
	fromSystemd, _, _ := strings.Cut(os.Getenv("STATE_DIRECTORY"), ":")
	dir := root.Path("state_dir", cmp.Or(fromSystemd, "state"))
	if dir == "" {
		root.Fail("state_dir", "empty; name a folder, or remove the key")
	}
	return dir
}

func parseListen(text string) (string, error) {
	_, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil && text != "" {
		return "", fmt.Errorf("%q is not an address; write a host and a port, such as 127.0.0.1:9464", text)
	}
	return text, nil
}

// PollSpacing is the time between the daemon's polls of two tenants. Many tenants
// share the schedule's interval evenly, and a few are not delayed for nothing.
func (c *Config) PollSpacing() time.Duration {
	return min(timespec.IntervalOf(c.Schedule)/time.Duration(len(c.Tenants)), time.Second)
}
