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

// Span is a frame in less room, or all of a file that a seal covers.
type Span struct {
	Offset, Length, seq int64
	Events              int32
	FromSeal            bool
	sum                 [32]byte
}

func SpanOf(f Frame) Span {
	s := Span{Offset: f.Offset, Length: f.Length, seq: f.Seq, Events: int32(f.Events)}
	if hex.DecodedLen(len(f.SHA256)) == len(s.sum) {
		_, _ = hex.Decode(s.sum[:], []byte(f.SHA256)) // What is no hash matches nothing.
	}
	return s
}

func (s Span) AsFrame(file File) Frame {
	return Frame{File: file.Name(), Offset: s.Offset, Length: s.Length, Events: int(s.Events), SHA256: hex.EncodeToString(s.sum[:]), Seq: s.seq, Target: file}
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

// SkipToRange spares it the signatures, and the lines, that the range does not need.
func (l *FileIndex) SkipToRange(s Selection) {
	l.LastSignatureOnly = true
	size := l.skippable(l.Manifest, s)
	if size == 0 {
		return
	}
	// After a change of key, the one in force is known only from the lines before.
	key := ReadHeader(l.Manifest).Key
	if end, err := l.ReadManifestEnd(l.Manifest, size); err == nil && end.Size == size && end.Last != nil && end.Last.SignedBy(key) {
		l.ResumeAfter(end)
		l.Key = key
	}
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
