package archive

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"io"
	"maps"
	"time"
)

// FileState is what the manifest says of one file, and the first fault in it.
type FileState struct {
	File
	Size, Events int64
	Fault        *Fault
	// Lost is how many of its events the last repair could not bring back.
	Lost int
	// Spans holds its frames, for those who read it later.
	Spans []Span
	// sum has taken the frames of a plain data file that were checked.
	sum hash.Hash
	// sealed is set in the account of a day's seals while the last one holds.
	sealed *DayReport
}

func (a *FileState) SetFault(kind FaultKind, format string, args ...any) {
	if a.Fault == nil {
		a.Fault = &Fault{a.Name(), kind, fmt.Sprintf(format, args...)}
	}
}

// maxManifestFaults keeps a manifest that is wrong throughout from filling the report.
const maxManifestFaults = 100

// FileIndex follows the chain, and keeps an account of each file in its scope.
type FileIndex struct {
	Folder
	Chain
	scope func(File) bool
	// OnCommit hears of each frame in scope, and onLine, which may be nil, of each entry.
	OnCommit func(a *FileState, f Frame, doubted bool) error
	onLine   func(*Entry)

	Files map[string]*FileState
	// Faults holds the manifest's.
	Faults   []Fault
	KeptFrom time.Time
	// frameFailed is set when a frame fails its check.
	frameFailed bool
	// allowed is nil until the files are measured. It then holds the largest size
	// that the manifest has allowed each since.
	allowed map[string]int64
	buffer  []byte
}

func (f Folder) NewFileIndex(manifest io.ReaderAt, scope func(File) bool) *FileIndex {
	l := &FileIndex{Folder: f, scope: scope, Files: map[string]*FileState{}, Faults: []Fault{}}
	l.Chain = Chain{Manifest: manifest, OnEntry: l.takeEntry, OnFrame: l.takeFrame, OnFault: func(detail string) {
		if len(l.Faults) == maxManifestFaults {
			detail = "further lines are at fault too"
		}
		if len(l.Faults) <= maxManifestFaults {
			l.Faults = append(l.Faults, Fault{ManifestName, Edited, detail})
		}
	}}
	return l
}

// CatchUp reads on after a spoiled frame, since the expiry that explains it may
// have been announced after the manifest was last read.
func (l *FileIndex) CatchUp(ctx context.Context) error {
	for l.frameFailed = true; l.frameFailed; {
		l.frameFailed = false
		if err := l.ReadToEnd(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (l *FileIndex) takeEntry(e *Entry, _ []byte) error {
	l.allow(e)
	if e.Op == OpExpire {
		if e.KeptFrom.After(l.KeptFrom) {
			l.KeptFrom = e.KeptFrom
		}
		maps.DeleteFunc(l.Files, func(_ string, a *FileState) bool { return e.Removes(a.File) })
	}
	for _, r := range e.Repairs {
		if a := l.Files[r.File]; a != nil && r.Retired {
			l.unseal(a.File)
			delete(l.Files, r.File)
		} else if a != nil {
			a.Lost = r.Lost
		}
	}
	if l.onLine != nil {
		l.onLine(e)
	}
	return nil
}

func (l *FileIndex) StateOf(file File) *FileState {
	name := file.Name()
	if l.Files[name] == nil {
		l.Files[name] = &FileState{File: file}
	}
	return l.Files[name]
}

func (l *FileIndex) takeFrame(f Frame, doubted bool) error {
	if !l.scope(f.Target) {
		return nil
	}
	a := l.StateOf(f.Target)
	switch {
	case f.Offset > a.Size:
		a.SetFault(Extended, "no entry covers its bytes from %d to %d", a.Size, f.Offset)
	case f.Offset < a.Size:
		a.SetFault(Cut, "it had shrunk from %d to %d bytes when it was next written to", a.Size, f.Offset)
	}
	a.Size, a.Events = f.End(), a.Events+int64(f.Events)
	l.unseal(f.Target)
	return l.OnCommit(a, f, doubted)
}

func (l *FileIndex) unseal(changed File) {
	if changed.IsSealable() || changed.Kind == SealFile {
		if a := l.Files[SealFileOf(changed.Tenant, changed.Day).Name()]; a != nil {
			a.sealed = nil
		}
	}
}

// KeepSpan is an onCommit that leaves out what a false entry lists.
func KeepSpan(a *FileState, f Frame, doubted bool) error {
	if !doubted {
		a.Spans = append(a.Spans, SpanOf(f))
	}
	return nil
}

// CheckFrame leaves a sound frame in the buffer.
func (l *FileIndex) CheckFrame(a *FileState, f Frame) (err error) {
	if a.Fault != nil {
		return nil
	}
	l.buffer, a.Fault, err = l.LoadFrame(f, l.buffer)
	if l.frameFailed = l.frameFailed || a.Fault != nil; err == nil && a.Fault == nil && a.IsSealable() {
		if a.sum == nil {
			a.sum = sha256.New()
		}
		a.sum.Write(l.buffer)
	}
	return err
}

func (a *FileState) AsSealed() SealedFile {
	return SealedFile{a.Name(), a.Size, hex.EncodeToString(a.sum.Sum(nil))}
}
