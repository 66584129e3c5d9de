package harness

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/ports"
)

// The files of a new rig, relative to its folder.
const (
	ConfigFile = "config.yaml"
	OutputFile = "audit.jsonl"
	StateFile  = "state/state.db"
)

// Day is 24 hours.
const Day = 24 * time.Hour

// History is how long before Rig.Now the tenant of a new rig starts: several
// windows, most of them out of a sweep's reach.
const History = 20 * Day

// Rig is one installation of the program: a folder, a config and a simulator.
type Rig struct {
	moreSinks []string
	t         testing.TB
	Dir       string
	API       *simulator.Server
	// Config is written anew for each command. It starts with one tenant,
	// "contoso", and one file sink, "local".
	Config Config
	// Env is added to the environment of each command.
	Env []string
	// Now is when the rig was made, in whole seconds.
	Now time.Time
}

// New makes a rig with a simulator of its own.
func New(t testing.TB, behaviour simulator.Behaviour) *Rig {
	t.Helper()
	return NewFor(t, StartAPI(t, simulator.Options{AnyClientID: true, Behaviour: behaviour}))
}

// StartAPI starts a simulator that lasts until the test ends. Nothing else answers
// in its place if the test closes it sooner.
func StartAPI(t testing.TB, options simulator.Options) *simulator.Server {
	t.Helper()
	options.Listen = ports.Address(ports.For(t))
	api, err := simulator.Start(options)
	require.NoError(t, err)
	t.Cleanup(api.Close)
	return api
}

// NewFor makes a rig that collects from the given simulator.
func NewFor(t testing.TB, api *simulator.Server) *Rig {
	t.Helper()
	r := &Rig{t: t, Dir: t.TempDir(), API: api, Now: time.Now().UTC().Truncate(time.Second)}
	r.Config = Config{
		StateDir: filepath.Dir(StateFile),
		// Every command's output is searched for secrets, so let it say the most.
		Log: Log{Level: "debug"},
		Tenants: []Tenant{{
			Name:         "contoso",
			APIURL:       api.URL(),
			TokenURL:     api.TokenURL(),
			ClientID:     simulator.DefaultClientID,
			ClientSecret: simulator.DefaultClientSecret,
			Start:        Timestamp(r.Ago(History)),
			// Unlike "@daily", this cannot fall due in a test that runs at midnight.
			Sweep: Sweep{Schedule: "@every 24h"},
		}},
		Sinks: []Sink{{Name: "local", Type: "file", Path: OutputFile}},
	}
	if certificate := api.CertificatePEM(); certificate != nil {
		r.Tenant().TLS.CAFile = r.WriteFile("ca.pem", certificate)
	}
	return r
}

// Timestamp spells a time for the config or the command line.
func Timestamp(at time.Time) string { return at.UTC().Format(time.RFC3339) }

// Ago is a time before Now.
func (r *Rig) Ago(d time.Duration) time.Time { return r.Now.Add(-d) }

// Tenant is the first tenant of the config.
func (r *Rig) Tenant() *Tenant { return &r.Config.Tenants[0] }

// AddTenant copies the first tenant under a name that is also its client id.
func (r *Rig) AddTenant(name string) {
	tenant := *r.Tenant()
	tenant.Name, tenant.ClientID = name, name
	r.Config.Tenants = append(r.Config.Tenants, tenant)
}

// AddSink adds a sink of any type after those of Config, which must have one.
// Write it as one line of YAML: {name: siem, type: …}.
func (r *Rig) AddSink(format string, args ...any) {
	r.moreSinks = append(r.moreSinks, fmt.Sprintf(format, args...))
}

// RemoveAddedSinks undoes every AddSink.
func (r *Rig) RemoveAddedSinks() { r.moreSinks = nil }

// Populate gives the simulator records that are spread over History.
func (r *Rig) Populate(seed uint64, count int) []simulator.Record {
	records := simulator.Generate(seed, count, r.Ago(History), r.Now)
	r.API.Add(records...)
	return records
}

// Feed gives the simulator records of the last minutes, and waits until the
// daemon's file sink holds every record.
func (r *Rig) Feed(daemon *Process, seed uint64, count int) {
	r.t.Helper()
	r.API.Add(simulator.Generate(seed, count, r.Ago(10*time.Minute), r.Now)...)
	total := len(r.API.Records())
	daemon.Await("the file sink has every record", func() bool { return r.LineCount(OutputFile) == total })
}

// Path is the full path of a file in the rig's folder.
func (r *Rig) Path(name string) string { return filepath.Join(r.Dir, name) }

// WriteFile writes a file in the rig's folder and returns its name.
func (r *Rig) WriteFile(name string, content []byte) string {
	r.t.Helper()
	require.NoError(r.t, os.WriteFile(r.Path(name), content, 0o600))
	return name
}

// ReadFile reads a file in the rig's folder.
func (r *Rig) ReadFile(name string) []byte {
	r.t.Helper()
	content, err := os.ReadFile(r.Path(name))
	require.NoError(r.t, err)
	return content
}

// ConfigText is Config as YAML.
func (r *Rig) ConfigText() string {
	r.t.Helper()
	text, err := yaml.Marshal(r.Config)
	require.NoError(r.t, err)
	for _, sink := range r.moreSinks {
		text = fmt.Appendf(text, "    - %s\n", sink)
	}
	return string(text)
}

// Command writes the config and prepares a command that uses it.
func (r *Rig) Command(args ...string) *exec.Cmd {
	r.t.Helper()
	// A daemon that met the file half written would report a changed config.
	if old, _ := os.ReadFile(r.Path(ConfigFile)); string(old) != r.ConfigText() {
		r.WriteFile(ConfigFile, []byte(r.ConfigText()))
	}
	command := Command(r.t, append(args, "--config", r.Path(ConfigFile))...)
	command.Env = append(command.Env, r.Env...)
	return command
}

// Launch starts a command, and fails the test if it ever prints a secret.
func (r *Rig) Launch(command *exec.Cmd) *Process {
	r.t.Helper()
	process := Launch(r.t, command)
	process.secrets = r.API.Secrets
	return process
}

// Start starts a command with the rig's config.
func (r *Rig) Start(args ...string) *Process {
	r.t.Helper()
	return r.Launch(r.Command(args...))
}

// Run runs a command with the rig's config to its end.
func (r *Rig) Run(args ...string) Result {
	r.t.Helper()
	return r.Start(args...).Wait()
}

// Once runs the command once, which must succeed.
func (r *Rig) Once(flags ...string) Summary {
	r.t.Helper()
	return r.Run(append([]string{"once", "--json"}, flags...)...).RequireExit(0).Summary()
}

// OnceFailingFor runs the command once, which must do all its work and then fail
// for this condition alone.
func (r *Rig) OnceFailingFor(code string, flags ...string) Summary {
	r.t.Helper()
	result := r.Run(append([]string{"once", "--json"}, flags...)...).RequireExit(1)
	summary := result.Summary()
	require.Equal(r.t, []string{code}, summary.Conditions.Codes(), result.Stdout)
	for _, tenant := range summary.Tenants {
		require.Empty(r.t, tenant.Error)
	}
	for _, sink := range summary.Sinks {
		require.Empty(r.t, sink.Error)
	}
	return summary
}

// Backfill runs the command backfill, which must succeed.
func (r *Rig) Backfill(from, to time.Time, flags ...string) Summary {
	r.t.Helper()
	args := []string{"backfill", "--json", "--from", Timestamp(from), "--to", Timestamp(to)}
	return r.Run(append(args, flags...)...).RequireExit(0).Summary()
}

// RequestsDuring returns the audit requests that arrive while action runs.
func (r *Rig) RequestsDuring(action func()) []simulator.Request {
	before := r.API.RequestCount(simulator.AuditAPI)
	action()
	return r.API.Requests(simulator.AuditAPI)[before:]
}
