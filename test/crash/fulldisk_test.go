//go:build linux

package crash_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
	"auditshipper/test/mounts"
)

const (
	diskSize = 16 << 20
	noSpace  = "no space left on device"
	// someRoom lets a write begin, but not end.
	someRoom = 12 << 10
)

// smallDisk is a real file system under one of a site's folders.
type smallDisk struct {
	*site
	folder string
}

func onEachDisk(t *testing.T, test func(*testing.T, smallDisk)) {
	t.Parallel()
	for name, folder := range map[string]string{"state": stateFolder, "file sink": fileFolder, "archive": archiveFolder} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, newSmallDisk(t, folder))
		})
	}
}

func newSmallDisk(t *testing.T, folder string) smallDisk {
	s := newSite(t)
	s.Config.Log.Level = "info"
	mounts.Disk(t, s.Path(folder), diskSize)
	s.Populate(1, 300)
	return smallDisk{s, folder}
}

func (d smallDisk) ballast() string { return filepath.Join(d.Path(d.folder), "ballast") }

// fill leaves only so many bytes free.
func (d smallDisk) fill(room int64) {
	require.ErrorIs(d.t, os.WriteFile(d.ballast(), make([]byte, diskSize+1), 0o600), syscall.ENOSPC)
	require.NoError(d.t, os.Truncate(d.ballast(), look(d.ballast()).size-room))
}

func (d smallDisk) makeRoom() { require.NoError(d.t, os.Remove(d.ballast())) }

// burst adds more than the state's free pages can take.
func (d smallDisk) burst(seed uint64) {
	d.API.Add(simulator.Generate(seed, 4000, d.Ago(30*time.Minute), d.Now)...)
}

// requireClear wants the place, the cause and the fix on one line.
func (d smallDisk) requireClear(output string) {
	d.t.Helper()
	require.Regexp(d.t, regexp.QuoteMeta(d.Path(d.folder))+".*"+noSpace+".*(free some space|room)", output)
}

func (d smallDisk) failingOnce() {
	d.t.Helper()
	d.requireClear(d.Run("once", "--retry-for", "300ms").RequireExit(1).Output())
	d.verify()
}

func TestOnceOnADiskThatIsFullFromTheStart(t *testing.T) {
	onEachDisk(t, func(_ *testing.T, d smallDisk) {
		d.fill(0)
		d.failingOnce()
		d.makeRoom()
		d.Once()
		d.requireComplete()
	})
}

func TestOnceOnADiskThatFillsUp(t *testing.T) {
	harness.Slow(t)
	onEachDisk(t, func(t *testing.T, d smallDisk) {
		d.Once()
		d.burst(2)
		for _, room := range []int64{0, someRoom, someRoom} {
			d.fill(room)
			d.failingOnce()
			d.makeRoom()
		}
		d.Once()
		d.requireComplete()
	})
}

func TestDaemonOutlastsAFullDisk(t *testing.T) {
	harness.Slow(t)
	onEachDisk(t, func(t *testing.T, d smallDisk) {
		d.Once()
		d.API.SetBehaviour(simulator.Behaviour{PageSize: 1000})
		command := d.Command("run")
		daemon := d.Launch(command)
		daemon.AwaitLog(`"started"`)

		d.fill(someRoom)
		d.burst(2)
		daemon.AwaitLog(noSpace)
		d.requireClear(daemon.Stderr())
		began, logged, writes := time.Now(), len(daemon.Stderr()), writeCalls(t, command.Process.Pid)
		daemon.Await("it has polled for three more seconds", func() bool {
			requests := d.API.Requests(simulator.AuditAPI)
			return requests[len(requests)-1].Received.Sub(began) > 3*time.Second
		})
		lines, rate := daemon.Stderr()[logged:], float64(writeCalls(t, command.Process.Pid)-writes)/time.Since(began).Seconds()
		t.Logf("while the disk was full: %d more lines in the log, %.0f write calls a second", strings.Count(lines, "\n"), rate)
		assert.LessOrEqual(t, strings.Count(lines, "\n"), 6, "it floods its log:\n%s", lines)
		assert.Less(t, rate, 500.0, "it tries again without a pause")
		assert.Contains(t, d.Run("status").Output(), noSpace)

		d.makeRoom()
		daemon.Await("both sinks have everything", func() bool {
			return d.LineCount(outputFile) >= len(d.API.Records()) && d.drained()
		})
		daemon.AwaitLog("works again")
		daemon.Stop(syscall.SIGTERM).RequireExit(0)
		d.requireComplete()
	})
}

func (s *site) drained() bool {
	sinks := s.Status().Sinks
	return sinks[0].Backlog+sinks[1].Backlog == 0
}

// writeCalls counts a process's writes of every kind, failed ones too.
func writeCalls(t *testing.T, pid int) int {
	counters, err := os.ReadFile(fmt.Sprintf("/proc/%d/io", pid))
	require.NoError(t, err)
	match := regexp.MustCompile(`syscw: (\d+)`).FindSubmatch(counters)
	require.NotNil(t, match)
	count, err := strconv.Atoi(string(match[1]))
	require.NoError(t, err)
	return count
}
