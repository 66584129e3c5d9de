package scan

import (
	"context"
	"io"
	"time"

	"auditshipper/internal/archive"
)

// FileIndex follows the chain. It keeps the state of each file in its scope, and
// checks each frame of those files as the manifest commits it.
type FileIndex struct {
	Chain Chain
	// OnEntry, which may be nil, is called for each entry.
	OnEntry func(*archive.Entry)
	// ChainOnly opens no file, so each state has only what the chain says.
	ChainOnly bool
	// KeepsFrames, which may be nil, chooses the files whose states list their frames.
	KeepsFrames func(archive.File) bool

	// KeptFrom is the day before which retention has removed files, or zero.
	KeptFrom time.Time
	// LastKeyChange is the last entry that has changed the key, or 0.
	LastKeyChange int64

	folder Folder
	scope  func(archive.File) bool
	// fileTable lacks the files that have expired or were retired.
	fileTable
	// packs is set to pack each day once it is sealed.
	packs bool
	// owners has the tenant id in each folder's last seal, and foldersByOwner each folder with a seal of an id.
	owners         map[string]string
	foldersByOwner map[string][]string
	// lastSeals has each folder's last seal, also where that is out of scope.
	lastSeals map[string]archive.Frame
	// recentHashes holds the latest entries' hashes, by seq modulo its length. Without it, no stamp's head is checked.
	recentHashes []string
	// checkers has the file of each tenant's last frame open, since its next is often in it too.
	checkers map[string]*Checker
	// frameFailed is set when a frame fails its check.
	frameFailed bool
	// allowed is nil except during findUnlisted. It then holds the largest size
	// that the manifest allows each file that is in doubt.
	allowed map[string]int64
}

// NewFileIndex reads nothing yet. Call CatchUp.
func (f Folder) NewFileIndex(manifest io.ReaderAt, scope func(archive.File) bool) *FileIndex {
	x := &FileIndex{
		folder: f, scope: scope, fileTable: newFileTable(), checkers: map[string]*Checker{},
		owners: map[string]string{}, foldersByOwner: map[string][]string{}, lastSeals: map[string]archive.Frame{},
	}
	x.Chain = Chain{Manifest: manifest, OnEntry: x.takeEntry, OnFrame: x.takeFrame}
	return x
}

// CatchUp reads the manifest to its end. If a frame has failed, it looks for
// more lines, since a running writer may just have let that frame expire.
func (x *FileIndex) CatchUp(ctx context.Context) error {
	defer x.closeFiles()
	for {
		x.frameFailed = false
		if err := x.Chain.ReadToEnd(ctx); err != nil || !x.frameFailed {
			return err
		}
	}
}

func (x *FileIndex) takeEntry(e *archive.Entry, _ []byte) error {
	x.allow(e)
	if x.recentHashes != nil {
		*x.hashOf(e.Seq) = e.Hash
	}
	switch e.Op {
	case archive.OpKey:
		x.LastKeyChange = e.Seq
	case archive.OpExpire:
		if e.KeptFrom.After(x.KeptFrom) {
			x.KeptFrom = e.KeptFrom
		}
		x.expire(e)
	case archive.OpRepair:
		for _, repair := range e.Repairs {
			file, named := archive.ParseName(repair.File)
			if named && x.Find(file) != nil {
				x.stateOf(file).Lost = repair.Lost
				x.forgetRemoved(file.TenantDay(), e)
			}
		}
	}
	if x.OnEntry != nil {
		x.OnEntry(e)
	}
	return nil
}

func (x *FileIndex) takeFrame(f archive.Frame, listedBy *archive.Entry) error {
	isSeal := listedBy.Op == archive.OpSeal && f.Target.Kind == archive.SealFile
	if isSeal {
		x.lastSeals[f.Target.Tenant] = f
	}
	if !x.scope(f.Target) {
		return nil
	}
	state := x.stateOf(f.Target)
	switch {
	case f.Offset > state.Size:
		state.setFault(archive.Extended, "no entry covers its bytes from %d to %d", state.Size, f.Offset)
	case f.Offset < state.Size:
		state.setFault(archive.Cut, "it had shrunk from %d to %d bytes when it was next written to", state.Size, f.Offset)
	}
	if state.Size == 0 {
		state.FirstSeq = f.Seq
	}
	state.Size = f.End()
	state.Events += int64(f.Events)
	state.LastSeal, state.seal = Span{}, nil
	if isSeal {
		state.LastSeal = SpanOf(f)
	}
	if x.KeepsFrames != nil && x.KeepsFrames(f.Target) {
		state.Frames = append(state.Frames, f)
	}
	if x.ChainOnly {
		return nil
	}
	sound, err := x.checkFrame(state, f, listedBy)
	switch {
	case sound && state.Kind == archive.SealFile:
		err = x.checkSealFrame(state, f, isSeal)
	case sound && state.Kind == archive.StampListFile && x.recentHashes != nil:
		err = x.checkStampList(state, f)
	}
	if isSeal && x.packs {
		x.pack(state.TenantDay())
	}
	return err
}

// checkFrame compares a frame with its hash, and reports whether it may be read.
func (x *FileIndex) checkFrame(state *FileState, f archive.Frame, listedBy *archive.Entry) (sound bool, err error) {
	if state.Fault != nil && state.Fault.Kind == archive.Removed {
		return false, nil
	}
	checker, wasOpen := x.checkerOf(f)
	sum, fault, err := state.hashUpTo(f, checker)
	if fault == nil && err == nil {
		fault, err = checker.Check(SpanOf(f), func(chunk []byte) { sum.Write(chunk) })
	}
	checker.releaseBuffer()
	switch {
	case err != nil:
		return false, err
	case fault != nil && wasOpen:
		// A running writer may have added to the file, or begun it anew, since it was opened.
		x.closeFiles()
		return x.checkFrame(state, f, listedBy)
	case fault != nil:
		state.setFault(fault.Kind, "%s", fault.Detail)
		x.frameFailed = true
		return false, nil
	case listedBy.Invalid:
		return false, nil
	}
	state.addSpan(f, sum)
	return true, nil
}

// maxOpenFiles is far below any system's limit. Further tenants take turns with one more.
const maxOpenFiles = 256

func (x *FileIndex) checkerOf(f archive.Frame) (checker *Checker, wasOpen bool) {
	slot := f.Target.Tenant
	if x.checkers[slot] == nil && len(x.checkers) >= maxOpenFiles {
		slot = ""
	}
	checker = x.checkers[slot]
	if checker != nil && checker.name == f.File {
		return checker, true
	}
	if checker != nil {
		checker.Close()
	}
	x.checkers[slot] = x.folder.NewChecker(f.File)
	return x.checkers[slot], false
}

func (x *FileIndex) closeFiles() {
	for _, checker := range x.checkers {
		checker.Close()
	}
	clear(x.checkers)
}
