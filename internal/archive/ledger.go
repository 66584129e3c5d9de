package archive

import (
	"context"
	"encoding/hex"
	"fmt"
	"hash"
	"io"
	"maps"
	"time"
)

// account is what the manifest says of one file, and the first fault in it.
type account struct {
	File
	end, events int64
	fault       *Fault
	// lost is how many of its events the last repair could not bring back.
	lost int
	// spans holds its frames, for those who read it later.
	spans []span
	// sum has taken the frames of a plain data file that were checked.
	sum hash.Hash
	// sealed is set in the account of a day's seals while the last one holds.
	sealed *DayReport
}

// span is a frame in less room, or all of a file that a seal covers.
type span struct {
	offset, length, seq int64
	events              int32
	fromSeal            bool
	sum                 [32]byte
}

func spanOf(f Frame) span {
	s := span{offset: f.Offset, length: f.Length, seq: f.Seq, events: int32(f.Events)}
	if hex.DecodedLen(len(f.SHA256)) == len(s.sum) {
		_, _ = hex.Decode(s.sum[:], []byte(f.SHA256)) // What is no hash matches nothing.
	}
	return s
}

func (s span) frameOf(file File) Frame {
	return Frame{File: file.Name(), Offset: s.offset, Length: s.length, Events: int(s.events), SHA256: hex.EncodeToString(s.sum[:]), Seq: s.seq, file: file}
}

func (a *account) blame(kind FaultKind, format string, args ...any) {
	if a.fault == nil {
		a.fault = &Fault{a.Name(), kind, fmt.Sprintf(format, args...)}
	}
}

// mostManifestFaults keeps a manifest that is wrong throughout from filling the report.
const mostManifestFaults = 100

// ledger follows the chain, and keeps an account of each file in its scope.
type ledger struct {
	folder
	chain
	scope func(File) bool
	// onCommit hears of each frame in scope, and onLine, which may be nil, of each entry.
	onCommit func(a *account, f Frame, doubted bool) error
	onLine   func(*entry)

	accounts map[string]*account
	// faults holds the manifest's.
	faults   []Fault
	keptFrom time.Time
	// spoiled is set when a frame fails its check.
	spoiled bool
	// room is nil until the files are measured. It then holds the largest size
	// that the manifest has allowed each since.
	room   map[string]int64
	buffer []byte
}

func (f folder) newLedger(manifest io.ReaderAt, scope func(File) bool) *ledger {
	l := &ledger{folder: f, scope: scope, accounts: map[string]*account{}, faults: []Fault{}}
	l.chain = chain{file: manifest, onEntry: l.takeEntry, onFrame: l.takeFrame, onFault: func(detail string) {
		if len(l.faults) == mostManifestFaults {
			detail = "further lines are at fault too"
		}
		if len(l.faults) <= mostManifestFaults {
			l.faults = append(l.faults, Fault{ManifestName, Edited, detail})
		}
	}}
	return l
}

// hurry spares it the signatures, and the lines, that the range does not need.
func (l *ledger) hurry(s Selection) {
	l.hasty = true
	size := l.skippable(l.file, s)
	if size == 0 {
		return
	}
	// After a change of key, the one in force is known only from the lines before.
	key := beginningOf(l.file).Key
	if end, err := l.readEnding(l.file, size); err == nil && end.size == size && end.last != nil && end.last.signedBy(key) {
		l.resumeAfter(end)
		l.key = key
	}
}

// catchUp reads on after a spoiled frame, since the expiry that explains it may
// have been announced after the manifest was last read.
func (l *ledger) catchUp(ctx context.Context) error {
	for l.spoiled = true; l.spoiled; {
		l.spoiled = false
		if err := l.follow(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (l *ledger) takeEntry(e *entry, _ []byte) error {
	l.makeRoom(e)
	if e.Op == opExpire {
		if e.before.After(l.keptFrom) {
			l.keptFrom = e.before
		}
		maps.DeleteFunc(l.accounts, func(_ string, a *account) bool { return e.voids(a.File) })
	}
	for _, r := range e.Repairs {
		if a := l.accounts[r.File]; a != nil && r.Retired {
			l.unseal(a.File)
			delete(l.accounts, r.File)
		} else if a != nil {
			a.lost = r.Lost
		}
	}
	if l.onLine != nil {
		l.onLine(e)
	}
	return nil
}

func (l *ledger) account(file File) *account {
	name := file.Name()
	if l.accounts[name] == nil {
		l.accounts[name] = &account{File: file}
	}
	return l.accounts[name]
}

func (l *ledger) takeFrame(f Frame, doubted bool) error {
	if !l.scope(f.file) {
		return nil
	}
	a := l.account(f.file)
	switch {
	case f.Offset > a.end:
		a.blame(Extended, "no entry covers its bytes from %d to %d", a.end, f.Offset)
	case f.Offset < a.end:
		a.blame(Cut, "it had shrunk from %d to %d bytes when it was next written to", a.end, f.Offset)
	}
	a.end, a.events = f.end(), a.events+int64(f.Events)
	l.unseal(f.file)
	return l.onCommit(a, f, doubted)
}

func (l *ledger) unseal(changed File) {
	if changed.isPlain() || changed.kind == sealFile {
		if a := l.accounts[sealsOf(changed.Tenant, changed.Day).Name()]; a != nil {
			a.sealed = nil
		}
	}
}

// keepSpan is an onCommit that leaves out what a false entry lists.
func keepSpan(a *account, f Frame, doubted bool) error {
	if !doubted {
		a.spans = append(a.spans, spanOf(f))
	}
	return nil
}
