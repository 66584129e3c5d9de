package e2e_test

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func hangUp(rig *harness.Rig, daemon *harness.Process, config string) {
	rig.WriteFile(harness.ConfigFile, []byte(config))
	daemon.Signal(syscall.SIGHUP)
}

func TestSIGHUPReloadsTenantsSinksAndTheSchedule(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@yearly"
	rig.Populate(1, 40)
	daemon := rig.StartDaemon()
	awaitAllShipped(rig, daemon)

	rig.Config.Schedule = "@every 1s"
	rig.AddTenant("fabrikam")
	rig.Config.Sinks[0].Tenants = []string{"contoso"}
	rig.AddSink("{name: second, type: file, path: second.jsonl, tenants: [fabrikam]}")
	hangUp(rig, daemon, rig.ConfigText())
	daemon.Await("the new sink has the new tenant", func() bool { return rig.LineCount("second.jsonl") == 40 })
	rig.API.Add(recordAt(rig.Now, "on the new schedule"))
	daemon.Await("both have polled again", func() bool { return rig.LineCount("second.jsonl")+rig.LineCount(harness.OutputFile) == 82 })

	daemon.Stop(syscall.SIGTERM).RequireExit(0)
	rig.RequireAllShipped()
	harness.RequireSame(t, rig.API.Records(), harness.ParseEvents(t, rig.ReadFile("second.jsonl")))
}

func TestSIGHUPReadsSecretFilesAgain(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@yearly"
	rig.Tenant().ClientSecret, rig.Tenant().ClientSecretFile = "", rig.WriteFile("secret", []byte("expired"))
	rig.Populate(2, 10)
	daemon := rig.StartDaemon()
	daemon.AwaitLog("invalid_client")

	rig.WriteFile("secret", []byte(simulator.DefaultClientSecret))
	daemon.Signal(syscall.SIGHUP)

	awaitAllShipped(rig, daemon)
}

func TestBadConfigIsLoggedAndTheOldOneKeepsRunning(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Config.Schedule = "@every 1s"
	daemon := rig.StartDaemon()

	hangUp(rig, daemon, strings.Replace(rig.ConfigText(), "schedule:", "shedule:", 1))
	daemon.AwaitLog("shedule: unknown key")
	rig.API.Add(recordAt(rig.Now, "afterwards"))

	awaitAllShipped(rig, daemon)
}

func TestReloadsDuringCollectingLoseAndDoubleNothing(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{PageSize: 20, Latency: 5 * time.Millisecond})
	rig.Populate(3, 3000)
	daemon := rig.StartDaemon()

	for lines := 200; lines < 3000; lines += 400 {
		daemon.Await("it has got further", func() bool { return rig.LineCount(harness.OutputFile) >= lines })
		daemon.Signal(syscall.SIGHUP)
	}

	awaitAllShipped(rig, daemon)
	assert.Contains(t, daemon.Stop(syscall.SIGTERM).RequireExit(0).Stderr, "reloaded the config")
	rig.RequireAllShipped()
}

func TestBackfillOutlastsAReloadThatKeepsItsSinks(t *testing.T) {
	t.Parallel()
	asked, answer := make(chan struct{}, 100), make(chan struct{})
	rig := harness.New(t, simulator.Behaviour{})
	rig.API.SetBehaviour(simulator.Behaviour{Intercept: func(r simulator.Request) simulator.Fault {
		if r.Covers(rig.Ago(40 * day)) {
			asked <- struct{}{}
			select {
			case <-answer:
			case <-t.Context().Done():
			}
		}
		return nil
	}})
	rig.API.Add(recordAt(rig.Ago(40*day), "old"))
	rig.StartDaemon()
	backfill := rig.Start("backfill", "--from", "41d", "--to", "39d")
	backfill.Await("it has asked", func() bool { return len(asked) > 0 })

	rig.Run("reload").RequireExit(0)
	rig.AddSink("{name: second, type: file, path: second.jsonl}")
	assert.Contains(t, rig.Run("reload").RequireExit(1).Stderr, "when it has finished")
	close(answer)

	backfill.Wait().RequireExit(0)
	rig.RequireAllShipped()
	rig.Run("reload").RequireExit(0)
}
