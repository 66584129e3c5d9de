// Command bench measures the built program beside simpler ways to do the same
// job, against pre-rendered pages on loopback, and prints the ratios.
//
//	go run ./test/bench [PART...]
package main

import (
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	day     = 24 * time.Hour
	million = 1_000_000
)

type part struct {
	name string
	run  func(*bench)
}

var parts = []part{
	{"throughput", throughput}, {"rules", sinkRules}, {"latency", latency}, {"scale", scale}, {"tenants", manyTenants},
	{"archives", ownArchives}, {"mirrors", ownMirrors}, {"reconcile", reconcileTenants}, {"backfill", archiveAgainstFile},
	{"archive", archiveSize}, {"mirror", mirrorAndRestore}, {"search", searchSpeed}, {"grep", againstGrep}, {"sealed", oneSealedDay},
	{"years", tenYears}, {"entries", entriesPerRound}, {"verify", verifySpeed}, {"decade", verifyMemory}, {"restore", restoreSpeed},
	{"baseline", againstBaseline}, {"elasticsearch", intoElasticsearch},
}

// bench is one part's scratch folder, and what all parts share.
type bench struct {
	dir, program string
	// baseline returns the program of baselineCommit.
	baseline func() string
	missed   *int
}

// baselineCommit is the release with which some parts compare the program.
const baselineCommit = "dd41904"

func build(source, program string) string {
	command := exec.Command("go", "build", "-o", program, "auditshipper/cmd/auditshipper")
	command.Dir, command.Env = source, append(os.Environ(), "CGO_ENABLED=0")
	measure(command, 0)
	return program
}

func buildBaseline(root string) string {
	source := filepath.Join(root, baselineCommit)
	repository := strings.TrimSpace(string(measure(exec.Command("git", "rev-parse", "--show-toplevel"), 0).stdout))
	measure(exec.Command("git", "clone", "--shared", "--no-checkout", repository, source), 0)
	measure(exec.Command("git", "-C", source, "checkout", "--detach", baselineCommit), 0)
	return build(source, filepath.Join(root, "baseline"))
}

func main() {
	log.SetFlags(0)
	wanted := os.Args[1:]
	for _, name := range wanted {
		if !slices.ContainsFunc(parts, func(p part) bool { return p.name == name }) {
			log.Fatalf("no part is called %q; see docs/internals/performance.md", name)
		}
	}
	if missed := runParts(wanted); missed > 0 {
		log.Fatalf("\ntargets missed: %d", missed)
	}
}

func runParts(wanted []string) (missed int) {
	root := must(os.MkdirTemp("", "auditshipper-bench-"))
	defer os.RemoveAll(root)
	program, baseline := build(".", filepath.Join(root, "auditshipper")), sync.OnceValue(func() string { return buildBaseline(root) })
	fmt.Printf("%d cores, %s/%s, %s\n", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	for _, p := range parts {
		if len(wanted) == 0 || slices.Contains(wanted, p.name) {
			fmt.Printf("\n%s\n", p.name)
			dir := must(os.MkdirTemp(root, p.name))
			p.run(&bench{dir, program, baseline, &missed})
			check(os.RemoveAll(dir))
		}
	}
	return missed
}

// check panics, so that deferred clean-ups run.
func check(err error) {
	if err != nil {
		panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// expect stops a run that would report the speed of a wrong result.
func expect(what string, got, want int) {
	if got != want {
		panic(fmt.Sprintf("%s: got %d, want %d", what, got, want))
	}
}

func (*bench) show(what string, value float64, unit string) {
	fmt.Printf("  %-62s %9.2f %s\n", what, value, unit)
}

func (b *bench) atLeast(what string, value float64, unit string, target float64) {
	b.show(what, value, b.judge(unit, "at least", target, value >= target))
}

func (b *bench) atMost(what string, value float64, unit string, target float64) {
	b.show(what, value, b.judge(unit, "at most", target, value <= target))
}

func (b *bench) judge(unit, bound string, target float64, met bool) string {
	verdict := "met"
	if !met {
		verdict = "MISSED"
		*b.missed++
	}
	return fmt.Sprintf("%-5s %s: %s %g", unit, verdict, bound, target)
}

// median runs a trial several times.
func median(times int, trial func() float64) float64 {
	values := make([]float64, times)
	for i := range values {
		values[i] = trial()
	}
	return middle(values)
}

func middle(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }
