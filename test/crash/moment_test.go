//go:build linux

package crash_test

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// maxLife ends a life whose moment does not come, as under a blocked sink.
const maxLife = 2 * time.Second

// life is one process, and what was seen of it.
type life struct {
	*crashSeries
	process      *harness.Process
	firstRequest int
	fetching     bool
	// metaBeforeCommit is set once a commit was seen to begin.
	metaBeforeCommit []byte
}

// moment reports whether it is time for the kill.
type moment func() bool

func (l *life) someMoment() moment {
	recovering := l.dice.IntN(3) == 0
	switch {
	case recovering && l.left.unfinished():
		return l.touched(manifestFile)
	case recovering && l.left.unacknowledged != "":
		return l.touched(outputFile)
	}
	switch l.dice.IntN(13) {
	case 0:
		return l.requested(1 + l.dice.IntN(6))
	case 1, 2:
		nth := 1 + l.dice.IntN(3)
		return then(l.requested(1), func() moment { return l.inCommit(nth) })
	case 3, 4:
		return l.grown(outputFile)
	case 5:
		return l.announced()
	case 6, 7:
		return l.delayed(l.announced(), 5*time.Millisecond)
	case 8:
		return l.delayed(l.grown(outputFile), 5*time.Millisecond)
	case 9, 10, 11:
		// The first pages bring new records, which one commit must take whole.
		return then(l.requested(1+l.dice.IntN(2)), l.committed)
	}
	return l.delayed(func() bool { return true }, 150*time.Millisecond)
}

// killWhen looks far more often than Await does, since a write is over within a millisecond.
func (l *life) killWhen(due moment) harness.Result {
	glance := unix.NsecToTimespec((20 * time.Microsecond).Nanoseconds())
	for began := time.Now(); !l.process.Exited() && !due() && time.Since(began) < maxLife; {
		_ = unix.Nanosleep(&glance, nil) // Go's timers are too coarse.
	}
	killedAt := time.Now()
	result := l.process.Kill()
	l.fetching = slices.ContainsFunc(l.API.Requests(simulator.AuditAPI)[l.firstRequest:], func(r simulator.Request) bool {
		return r.Received.Before(killedAt) && r.Received.Add(l.API.Behaviour().Latency).After(killedAt)
	})
	return result
}

func (l *life) requested(count int) moment {
	return func() bool { return l.API.RequestCount(simulator.AuditAPI) >= l.firstRequest+count }
}

func (l *life) logged(text string) moment {
	return func() bool { return strings.Contains(l.process.Stderr(), text) }
}

func (l *life) grown(name string) moment {
	path := l.Path(name)
	before := look(path)
	return func() bool { return look(path).size > before.size }
}

// announced comes when the manifest tells of a new write to the archive.
func (l *life) announced() moment {
	grown := l.grown(manifestFile)
	return func() bool {
		if !grown() {
			return false
		}
		grown = l.grown(manifestFile)
		manifest := bytes.TrimSpace(l.ReadFile(manifestFile))
		return bytes.Contains(manifest[bytes.LastIndexByte(manifest, '\n')+1:], []byte(`"op":"append"`))
	}
}

func (l *life) touched(name string) moment {
	path := l.Path(name)
	before := look(path)
	return func() bool { return look(path) != before }
}

// then begins to wait for the second moment once the first has come.
func then(first moment, makeSecond func() moment) moment {
	var second moment
	return func() bool {
		if second == nil && first() {
			second = makeSecond()
		}
		return second != nil && second()
	}
}

// committed comes just after the next commit.
func (l *life) committed() moment {
	before := l.metaPages()
	return func() bool { return !bytes.Equal(before, l.metaPages()) }
}

// delayed comes at a random time of up to maxDelay after another moment.
func (l *life) delayed(first moment, maxDelay time.Duration) moment {
	delay := time.Duration(l.dice.Int64N(int64(maxDelay)))
	return then(first, func() moment {
		came := time.Now()
		return func() bool { return time.Since(came) >= delay }
	})
}

// inCommit comes in about the nth commit. bbolt writes a commit's pages first
// and a meta page last, so a state that changes under the same meta pages is in one.
func (l *life) inCommit(nth int) moment {
	meta := l.metaPages()
	written := l.touched(harness.StateFile)
	return func() bool {
		if !written() {
			return false
		}
		now := l.metaPages()
		if !bytes.Equal(now, meta) {
			nth--
		} else if nth <= 1 {
			l.metaBeforeCommit = meta
			return true
		}
		meta, written = now, l.touched(harness.StateFile)
		return false
	}
}

// committing reports whether the commit that was seen to begin never ended.
func (l *life) committing() bool {
	return l.metaBeforeCommit != nil && bytes.Equal(l.metaBeforeCommit, l.metaPages())
}

// metaPages is nil while there is no state.
func (l *life) metaPages() []byte {
	state, err := os.Open(l.Path(harness.StateFile))
	if err != nil {
		return nil
	}
	defer state.Close()
	pages := make([]byte, 2*os.Getpagesize())
	if _, err := state.ReadAt(pages, 0); err != nil {
		return nil
	}
	return pages
}
