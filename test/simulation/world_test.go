//go:build linux

package simulation_test

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/condition"
	"auditshipper/internal/config"
	"auditshipper/internal/daemon"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/internal/service"
	"auditshipper/test/mounts"
)

// world is one host with its API, its bucket and its time-stamping authority.
type world struct {
	t     *testing.T
	dice  *rand.Rand
	tally map[string]int
	story *story

	vendor    *vendor
	bucket    *buckettest.S3
	authority *tsatest.Authority
	// root holds the config and a file sink, which no mishap touches.
	root string
	// disks are the mounts under the state and the archive, which may be one.
	stateDisk, archiveDisk string
	settings               settings
	// hasOwnArchive is whether the archive's path and its mirror's URL have {tenant}.
	hasOwnArchive bool
	// newestKey is the highest number that a key has had.
	newestKey int

	// asDaemon is how the program is run. service is nil while it does not run, and startFailure why it could not start.
	asDaemon     bool
	service      *service.Service
	isDaemon     bool
	startFailure error
	// mustReload is whether the daemon runs with an earlier config.
	mustReload bool

	// hasUnsealableDays is whether the last status had that warning.
	hasUnsealableDays bool

	backups []backup
	// movedAway holds the archives that the operator has moved out of the way.
	movedAway []files
	ledger    ledger
}

// settings are the values of the config that an operator changes.
type settings struct {
	tenant, retention string
	products          []string
	start             time.Time
	prefix            int
	// key is 0 for an unsigned archive, and previousKey is 0 for none.
	key, previousKey    int
	isStamped, isOnHold bool
}

const diskSize = 4 << 20

func newWorld(t *testing.T, seed uint64, tally map[string]int) *world {
	time.Sleep(time.Until(time.Date(2027, time.January, 1, 0, 0, 0, 0, time.UTC)))
	w := &world{t: t, dice: rand.New(rand.NewPCG(seed, 23)), tally: tally, story: &story{}, root: t.TempDir(), ledger: newLedger(), hasOwnArchive: seed%3 == 0}
	time.Sleep(time.Duration(w.dice.Int64N(int64(365 * day))).Truncate(time.Second))
	mounts.Disk(t, w.root, 64*diskSize)
	w.stateDisk = w.mount("disk")
	w.archiveDisk = w.stateDisk
	if w.oneIn(2) {
		w.archiveDisk = w.mount("archive-disk")
	}
	w.bucket = buckettest.ServeS3(t, inMemory.listen(9000), 0, 100)
	w.settings = settings{tenant: "contoso", start: time.Now().Add(-time.Duration(1 + w.dice.Int64N(int64(8*day)))).Truncate(time.Second)}
	w.settings.retention = pick(w, "", "", "7y", "40d")
	w.settings.key = pick(w, 0, 0, 1) // Signatures take most of the time.
	w.newestKey, w.settings.isStamped = w.settings.key, w.oneIn(2)
	w.vendor, w.authority = startVendor(w), startAuthority(t)
	w.writeKey()
	w.writeConfig()
	t.Cleanup(func() {
		w.stop()
		if t.Failed() {
			t.Log("\n" + w.story.String())
		}
	})
	return w
}

func (w *world) mount(name string) string {
	dir := filepath.Join(w.root, name)
	require.NoError(w.t, os.Mkdir(dir, 0o700))
	mounts.Disk(w.t, dir, diskSize)
	return dir
}

func (w *world) oneIn(n int) bool { return w.dice.IntN(n) == 0 }

func pick[T any](w *world, choices ...T) T { return choices[w.dice.IntN(len(choices))] }

func (w *world) stateDir() string   { return filepath.Join(w.stateDisk, "state") }
func (w *world) stateFile() string  { return filepath.Join(w.stateDir(), checkpoint.FileName) }
func (w *world) archiveDir() string { return filepath.Join(w.archiveDisk, "contoso") }
func (w *world) configFile() string { return filepath.Join(w.root, "config.yaml") }
func (w *world) outputFile() string { return filepath.Join(w.root, "output.jsonl") }
func (w *world) prefix() string     { return fmt.Sprint("mirror-", w.settings.prefix, "/contoso") }

func (w *world) writeKey() {
	der, err := x509.MarshalPKCS8PrivateKey(keyNumber(w.settings.key))
	require.NoError(w.t, err)
	require.NoError(w.t, os.WriteFile(filepath.Join(w.root, fmt.Sprint(w.settings.key, ".key")), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600))
}

// schedule is that of polls and of verifications.
const schedule, period = "*/10 * * * *", 10 * time.Minute

func (w *world) writeConfig() {
	s := w.settings
	tenant := fmt.Sprintf("name: %s, id: contoso, api_url: %q, token_url: %q, client_id: %q, client_secret: %q, start: %s",
		s.tenant, w.vendor.URL(), w.vendor.TokenURL(), simulator.DefaultClientID, simulator.DefaultClientSecret, s.start.UTC().Format(time.RFC3339))
	if s.products != nil {
		tenant += ", products: [" + strings.Join(s.products, ", ") + "]"
	}
	dir, prefix := w.archiveDir(), w.prefix()
	if w.hasOwnArchive {
		dir, prefix = filepath.Dir(dir)+"/{tenant}", filepath.Dir(prefix)+"/{tenant}"
	}
	vault := fmt.Sprintf("name: vault, type: archive, path: %q, verify_schedule: %q, mirror: {%s}", dir, schedule, w.bucket.Keys(prefix))
	if s.key > 0 {
		vault += fmt.Sprintf(", signing_key_file: %d.key", s.key)
	}
	if s.previousKey > 0 {
		vault += fmt.Sprintf(", previous_signing_key_file: %d.key", s.previousKey)
	}
	if s.isStamped {
		vault += fmt.Sprintf(", timestamp: {url: 'http://127.0.0.1:%d', root_file: %q}", authorityPort, w.authority.RootFile)
	}
	if s.retention != "" {
		vault += ", retention: " + s.retention
	}
	retention := s.retention
	if s.isOnHold {
		vault, retention = vault+", legal_hold: ["+s.tenant+"]", ""
	}
	text := fmt.Sprintf("state_dir: %q\nschedule: %q\ntenants: [{%s}]\nsinks: [{name: output, type: file, path: %q}, {%s}]\n", w.stateDir(), schedule, tenant, w.outputFile(), vault)
	require.NoError(w.t, os.WriteFile(w.configFile(), []byte(text), 0o600))
	w.ledger.noteRetention(retention)
}

// pass lets time go by, in which the tenant's users go on working.
func (w *world) pass(duration time.Duration) {
	time.Sleep(duration)
	w.vendor.catchUp()
}

// open starts the program unless it runs, and reports whether it then does.
func (w *world) open() bool {
	if w.service != nil {
		return true
	}
	c, err := config.Load(w.configFile())
	require.NoError(w.t, err)
	w.service, w.startFailure = service.Open(c, service.Log{Logger: w.story.logger(), Level: zap.NewAtomicLevel()})
	return w.startFailure == nil
}

func (w *world) startDaemon() {
	if w.isDaemon || !w.open() {
		return
	}
	w.story.tell("the daemon starts")
	w.startFailure = w.service.StartRoutine(daemon.RunSchedule)
	w.isDaemon = w.startFailure == nil
}

func (w *world) stop() {
	if w.service == nil {
		return
	}
	if w.isDaemon {
		w.service.StopRoutine()
	}
	if err := w.service.Close(); err != nil {
		// A deleted state cannot be written back to a full disk.
		w.story.tell("the stop fails: %v", err)
		require.ErrorIs(w.t, err, syscall.ENOSPC)
		defer w.ledger.replaceState(nil)
	}
	w.service, w.isDaemon, w.mustReload = nil, false, false
	w.readOutput()
}

const retryFor = 5 * time.Second

// run lets the program work until a scheduled verification, and all that follows from it, has had its turn.
func (w *world) run() {
	defer w.readOutput()
	if w.asDaemon {
		w.startDaemon()
		time.Sleep(time.Until(time.Now().Truncate(period).Add(period)) + 7*time.Minute)
		synctest.Wait()
		return
	}
	w.stop()
	time.Sleep(period)
	if !w.open() {
		return
	}
	var summary service.Summary
	summary, w.startFailure = w.service.Once(w.t.Context(), false, retryFor, nil)
	w.story.tell("once: done %t, %+v %+v", summary.Done(), summary.Tenants, summary.Sinks)
	// What follows must hold for a `status` in a process of its own.
	w.stop()
	if failure := w.startFailure; failure == nil && w.open() && !summary.Done() && len(w.listErrors()) == 0 {
		w.fail("once has failed, and status --max-lag passes")
	} else if failure != nil {
		w.startFailure = failure
	}
}

// errors lists those of `status --max-lag`. A program that cannot start has its message as the only one.
func (w *world) errors() condition.List {
	failures := w.listErrors()
	for _, c := range failures {
		w.tally["condition "+string(c.Code)]++
		w.story.tell("  %s: %s", c.Title(), c.Text())
	}
	w.requireNoNeedlessFork(failures)
	return failures
}

func (w *world) listErrors() condition.List {
	if w.startFailure != nil || !w.open() {
		return condition.List{condition.NewError("(cannot start)", "", w.startFailure.Error())}
	}
	status, err := w.service.Status(w.t.Context())
	require.NoError(w.t, err)
	if status.Conditions.Has(condition.ConfigNotLoaded) && !w.mustReload {
		w.fail("the daemon has today's config, and says that it has not")
	}
	w.hasUnsealableDays = status.Conditions.Has(condition.DaysUnsealable)
	return status.WithMaxLag(time.Hour).Conditions.Errors()
}

func (w *world) fail(format string, args ...any) {
	w.t.Helper()
	w.t.Fatalf(format, args...)
}

// story is what has happened in a life. It is printed if that life fails.
type story struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *story) tell(format string, args ...any) {
	fmt.Fprintf(s, "%s %s\n", time.Now().UTC().Format("01-02 15:04:05"), fmt.Sprintf(format, args...))
}

func (s *story) Write(text []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(text)
}

func (s *story) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

func (s *story) logger() *zap.Logger {
	if !*showLog {
		return zap.NewNop()
	}
	return zap.New(zapcore.NewCore(zapcore.NewConsoleEncoder(zap.NewDevelopmentEncoderConfig()), zapcore.AddSync(s), zap.InfoLevel))
}
