//go:build linux

package crash_test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"golang.org/x/sync/errgroup"

	"auditshipper/test/harness"
)

var (
	kills = flag.Int("kills", 50, "how many times TestKills kills the program")
	seed  = flag.Uint64("seed", 1, "the seed of the first installation; each further one takes the next")
	// The default leaves two cores free enough for kills to be punctual.
	sitesAtOnce = flag.Int("sites", 2, "how many installations run at once")
)

const (
	// killsPerSite keeps a long run linear, and repeats the first poll, whose
	// gaps no sweep can hide.
	killsPerSite = 25
	// spareSites may be added to a short run that has missed a kind of kill.
	spareSites = 6
)

// TestKills puts installations through kill -9 while records arrive, the API
// misbehaves and sinks fail. A seed fixes the choices but not the timing, so a
// failure may need a few runs to come back.
func TestKills(t *testing.T) {
	harness.Slow(t)
	total := &tally{counts: map[finding]int{}}
	next := *seed
	nextSite := func(kills int) func() error {
		seed := next
		next++
		return func() error {
			t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { newCrashSeries(t, seed, total).run(kills) })
			return nil
		}
	}
	var sites errgroup.Group
	sites.SetLimit(*sitesAtOnce)
	for left := *kills; left > 0 && !t.Failed(); left -= killsPerSite {
		sites.Go(nextSite(min(left, killsPerSite)))
	}
	_ = sites.Wait()
	for spare := 0; spare < spareSites && len(total.missing()) > 0 && !t.Failed(); spare++ {
		_ = nextSite(killsPerSite)()
	}
	t.Log(total)
	if !t.Failed() {
		assert.Empty(t, total.missing(), "no kill did this, so the run proves too little")
	}
}

// finding is something that a run counts.
type finding string

const (
	killed            finding = "kills"
	severalTenants    finding = "  with three tenants"
	mirrored          finding = "  with a mirror"
	sealed            finding = "  with sealed days"
	handedOver        finding = "  after a handover"
	midFetch          finding = "  with a request unanswered"
	midCommit         finding = "  between a commit's pages and its meta page"
	sinkFailing       finding = "  after a sink had failed"
	midRecovery       finding = "  in the recovery from an earlier kill"
	tornByKill        finding = "  tore a line"
	tornByLimit       finding = "  came after a refused write had torn a line"
	unacknowledged    finding = "  left a batch in the file unacknowledged"
	unfinishedArchive finding = "  left an archive write unfinished"
	finished          finding = "commands that ended before their kill"
	compared          finding = "records found exactly once in each sink"
)

var findings = []finding{killed, severalTenants, mirrored, sealed, handedOver, midFetch, midCommit, sinkFailing, midRecovery, tornByKill, tornByLimit, unacknowledged, unfinishedArchive, finished, compared}

type tally struct {
	mu     sync.Mutex
	counts map[finding]int
}

func (t *tally) add(f finding, count int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[f] += count
}

func (t *tally) note(f finding, found bool) {
	if found {
		t.add(f, 1)
	}
}

// missing lists what every run must show. Whether a kill can tear a write is up to the
// kernel, and few lives are long enough to seal: TestKillsWhileSealing aims at that.
func (t *tally) missing() []finding {
	return slices.DeleteFunc(slices.Clone(findings), func(f finding) bool { return t.counts[f] > 0 || f == tornByKill || f == sealed || f == finished })
}

func (t *tally) String() string {
	var text strings.Builder
	for _, f := range findings {
		fmt.Fprintf(&text, "\n%7d %s", t.counts[f], f)
	}
	return text.String()
}
