package scan

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"io"
	"maps"
	"time"

	"auditshipper/internal/archive"
)

// FileState is what the manifest says of one file, and the first fault found in that file.
type FileState struct {
	archive.File
	Size, Events int64
	Fault        *archive.Fault
	// Lost counts the events that the last repair could not bring back.
	Lost int
	// Spans holds the file's frames, for a caller that keeps them to read later.
	Spans []Span
	// Sealed is for a file of seals. The verifier sets it at a sound seal, and any
	// later change to that day clears it.
	Sealed bool
	// sum covers the frames that CheckFrame has read.
	sum hash.Hash
}

// SetFault notes a fault, unless the file already has one.
func (s *FileState) SetFault(kind archive.FaultKind, format string, args ...any) {
	if s.Fault == nil {
		s.Fault = &archive.Fault{File: s.Name(), Kind: kind, Detail: fmt.Sprintf(format, args...)}
	}
}

// AsSealed returns the file as a seal would list it. It has no hash unless
// CheckFrame has read the file, and a wrong one if the file has a fault.
func (s *FileState) AsSealed() archive.SealedFile {
	sealed := archive.SealedFile{File: s.Name(), Bytes: s.Size}
	if s.sum != nil {
		sealed.SHA256 = hex.EncodeToString(s.sum.Sum(nil))
	}
	return sealed
}

// maxManifestFaults keeps a manifest that is wrong throughout from filling the report.
const maxManifestFaults = 100

// FileIndex follows the chain, and keeps the state of each file in its scope.
type FileIndex struct {
	Chain Chain
	// OnCommit is called for each frame in scope. OnEntry, which may be nil, is called for each entry.
	OnCommit func(state *FileState, f archive.Frame, invalid bool) error
	OnEntry  func(*archive.Entry)

	// Files is by name. It lacks the files that have expired or were retired.
	Files map[string]*FileState
	// Faults holds those of the manifest itself.
	Faults []archive.Fault
	// KeptFrom is the day before which retention has removed files, or zero.
	KeptFrom time.Time

	folder Folder
	scope  func(archive.File) bool
	// frameFailed is set when a frame fails its check.
	frameFailed bool
	// allowed is nil except during FindUnlisted. It then holds the largest size
	// that the manifest allows each file.
	allowed map[string]int64
}

// NewFileIndex reads nothing yet. Set OnCommit, and then call CatchUp.
func (f Folder) NewFileIndex(manifest io.ReaderAt, scope func(archive.File) bool) *FileIndex {
	x := &FileIndex{folder: f, scope: scope, Files: map[string]*FileState{}, Faults: []archive.Fault{}}
	x.Chain = Chain{Manifest: manifest, OnEntry: x.takeEntry, OnFrame: x.takeFrame, OnFault: x.takeFault}
	return x
}

// CatchUp reads the manifest to its end. If a frame has failed, it looks for
// more lines, since a running writer may just have let that frame expire.
func (x *FileIndex) CatchUp(ctx context.Context) error {
	for {
		x.frameFailed = false
		if err := x.Chain.ReadToEnd(ctx); err != nil || !x.frameFailed {
			return err
		}
	}
}

// StateOf adds the file to the index if it is new.
func (x *FileIndex) StateOf(file archive.File) *FileState {
	name := file.Name()
	if x.Files[name] == nil {
		x.Files[name] = &FileState{File: file}
	}
	return x.Files[name]
}

func (x *FileIndex) takeFault(detail string) {
	if len(x.Faults) == maxManifestFaults {
		detail = "further lines are at fault too"
	}
	if len(x.Faults) <= maxManifestFaults {
		x.Faults = append(x.Faults, archive.Fault{File: archive.ManifestName, Kind: archive.Edited, Detail: detail})
	}
}

func (x *FileIndex) takeEntry(e *archive.Entry, _ []byte) error {
	x.allow(e)
	if e.Op == archive.OpExpire {
		if e.KeptFrom.After(x.KeptFrom) {
			x.KeptFrom = e.KeptFrom
		}
		maps.DeleteFunc(x.Files, func(_ string, state *FileState) bool { return e.Removes(state.File) })
	}
	for _, repair := range e.Repairs {
		state := x.Files[repair.File]
		switch {
		case state == nil:
		case repair.Retired:
			x.unseal(state.File)
			delete(x.Files, repair.File)
		default:
			state.Lost = repair.Lost
		}
	}
	if x.OnEntry != nil {
		x.OnEntry(e)
	}
	return nil
}

func (x *FileIndex) takeFrame(f archive.Frame, invalid bool) error {
	if !x.scope(f.Target) {
		return nil
	}
	state := x.StateOf(f.Target)
	switch {
	case f.Offset > state.Size:
		state.SetFault(archive.Extended, "no entry covers its bytes from %d to %d", state.Size, f.Offset)
	case f.Offset < state.Size:
		state.SetFault(archive.Cut, "it had shrunk from %d to %d bytes when it was next written to", state.Size, f.Offset)
	}
	state.Size = f.End()
	state.Events += int64(f.Events)
	x.unseal(f.Target)
	return x.OnCommit(state, f, invalid)
}

func (x *FileIndex) unseal(changed archive.File) {
	if changed.IsSealable() || changed.Kind == archive.SealFile {
		if seals := x.Files[archive.SealFileOf(changed.Tenant, changed.Day).Name()]; seals != nil {
			seals.Sealed = false
		}
	}
}

// CheckFrame compares a frame with its hash, and notes a fault in the file's
// state. For a file of seals it also returns the frame's bytes.
func (x *FileIndex) CheckFrame(state *FileState, f archive.Frame) (seal []byte, err error) {
	if state.Fault != nil {
		return nil, nil
	}
	if state.IsSealable() && state.sum == nil {
		state.sum = sha256.New()
	}
	state.Fault, err = x.folder.CheckSpan(f.File, SpanOf(f), func(chunk []byte) {
		if state.sum != nil {
			state.sum.Write(chunk)
		} else if state.Kind == archive.SealFile {
			seal = append(seal, chunk...)
		}
	})
	x.frameFailed = x.frameFailed || state.Fault != nil
	return seal, err
}
