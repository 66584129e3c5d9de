// Package faultfs is a durable.FS for tests that fails, dies or loses power at
// a chosen call. It works on real files, so the os package sees what a reader
// would, and keeps beside them an account of what a power cut would leave.
package faultfs

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"syscall"
	"testing"

	"auditshipper/internal/platform/durable"
)

// Op is a kind of call that changes the disk.
type Op string

// The calls that can fail. Create is an OpenFile with O_CREATE or O_TRUNC.
const (
	Create   Op = "create"
	Mkdir    Op = "mkdir"
	Write    Op = "write"
	Sync     Op = "sync"
	Truncate Op = "truncate"
	Rename   Op = "rename"
	Remove   Op = "remove"
	SyncDir  Op = "syncdir"
)

// ErrKilled is the answer to every call of a process that has died.
var ErrKilled = errors.New("the process was killed")

// Call is the Nth call of an Op since Inject, counting from 1.
type Call struct {
	Op  Op
	Nth int
}

// Effect is what happens in place of a call.
type Effect string

// After Kill and PowerCut every call fails until Restart.
const (
	Fail     Effect = "EIO"
	NoSpace  Effect = "ENOSPC"
	Kill     Effect = "kill"
	PowerCut Effect = "power cut"
)

// Fault spoils one call.
type Fault struct {
	Call
	Effect Effect
	// Short lets a Write store a little over half of its bytes first.
	Short bool
	// Before runs just before the call, and may change files through the os
	// package. With no Effect, the call then goes ahead.
	Before func()
}

func (f Fault) String() string {
	name := fmt.Sprintf("%s at %s %d", cmp.Or(f.Effect, "nothing"), f.Op, f.Nth)
	if f.Short {
		name += " short"
	}
	return name
}

// Every returns each fault that can befall the calls.
func Every(calls []Call) []Fault {
	var faults []Fault
	for _, call := range calls {
		for _, effect := range []Effect{Fail, NoSpace, Kill, PowerCut} {
			faults = append(faults, Fault{Call: call, Effect: effect})
			if call.Op == Write {
				faults = append(faults, Fault{Call: call, Effect: effect, Short: true})
			}
		}
	}
	return faults
}

// FS is a file system below Root. It is safe for concurrent use.
type FS struct {
	// Root is an empty folder at first.
	Root string

	mutex   sync.Mutex
	account *account
	faults  []Fault
	calls   []Call
	counts  map[Op]int
	// process counts restarts, so that files opened before one stay dead.
	process       int
	dead, cutting bool
}

// New returns a file system in a temporary folder of the test.
func New(t testing.TB) *FS {
	t.Helper()
	f := &FS{Root: t.TempDir(), counts: map[Op]int{}}
	f.account = newAccount(t, f.Root)
	return f
}

// Inject replaces the faults, and counts calls afresh.
func (f *FS) Inject(faults ...Fault) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.faults, f.calls, f.counts = slices.Clone(faults), nil, map[Op]int{}
}

// Calls returns the calls since Inject, in order.
func (f *FS) Calls() []Call {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return slices.Clone(f.calls)
}

// Dead reports whether a Kill or a PowerCut waits for its Restart.
func (f *FS) Dead() bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return f.dead
}

// Restart begins a new process with no faults. After a PowerCut, this is when
// unsynced data and names vanish. After a Kill they stay, still unsynced.
func (f *FS) Restart() {
	f.Inject()
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.cutting {
		f.account.restore(f.Root)
	}
	f.process++
	f.dead, f.cutting = false, false
}

// CutPower drops all that is unsynced, and restarts.
func (f *FS) CutPower() {
	f.mutex.Lock()
	f.cutting = true
	f.mutex.Unlock()
	f.Restart()
}

// Settle makes durable all that stands below Root, such as files that the test wrote itself.
func (f *FS) Settle() {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	f.account.settle(f.Root)
}

// change makes one call, or lets its fault happen. spoil, if set, does what a
// call that fails leaves behind.
func (f *FS) change(op Op, path string, call func() error, spoil func(Fault)) error {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.dead {
		return ErrKilled
	}
	f.counts[op]++
	this := Call{op, f.counts[op]}
	f.calls = append(f.calls, this)
	var fault Fault
	if i := slices.IndexFunc(f.faults, func(fault Fault) bool { return fault.Call == this }); i >= 0 {
		fault = f.faults[i]
	}
	if fault.Before != nil {
		fault.Before()
	}
	if fault.Effect == "" {
		return call()
	}
	if spoil != nil {
		spoil(fault)
	}
	switch fault.Effect {
	case Fail:
		return &fs.PathError{Op: string(op), Path: path, Err: syscall.EIO}
	case NoSpace:
		return &fs.PathError{Op: string(op), Path: path, Err: syscall.ENOSPC}
	default:
		f.dead, f.cutting = true, fault.Effect == PowerCut
		return ErrKilled
	}
}

// OpenFile is os.OpenFile.
func (f *FS) OpenFile(path string, flag int, mode fs.FileMode) (durable.File, error) {
	opened := &file{disk: f, path: path}
	open := func() (err error) {
		opened.File, err = durable.OS{}.OpenFile(path, flag, mode)
		if err == nil {
			opened.process, opened.content = f.process, f.account.node(path)
			if flag&os.O_TRUNC != 0 {
				clear(opened.content.unsynced)
			}
		}
		return err
	}
	var err error
	if flag&(os.O_CREATE|os.O_TRUNC) != 0 {
		err = f.change(Create, path, open, nil)
	} else {
		err = f.look(open)
	}
	if err != nil {
		return nil, err
	}
	return opened, nil
}

// look makes a call that changes nothing.
func (f *FS) look(call func() error) error {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.dead {
		return ErrKilled
	}
	return call()
}

// Stat is os.Stat.
func (f *FS) Stat(path string) (info fs.FileInfo, err error) {
	err = f.look(func() error { info, err = os.Stat(path); return err })
	return info, err
}

// ReadDir is os.ReadDir.
func (f *FS) ReadDir(path string) (entries []fs.DirEntry, err error) {
	err = f.look(func() error { entries, err = os.ReadDir(path); return err })
	return entries, err
}

// Mkdir is os.Mkdir.
func (f *FS) Mkdir(path string, mode fs.FileMode) error {
	return f.change(Mkdir, path, func() error { return os.Mkdir(path, mode) }, nil)
}

// Rename is os.Rename. Each of the two folders keeps its old names until it is synced.
func (f *FS) Rename(from, to string) error {
	return f.change(Rename, from, func() error { return os.Rename(from, to) }, nil)
}

// Remove is os.Remove.
func (f *FS) Remove(path string) error {
	return f.change(Remove, path, func() error { return os.Remove(path) }, nil)
}

// SyncDir makes a folder's names durable. Above Root it does nothing and is not counted.
func (f *FS) SyncDir(path string) error {
	if !f.account.covers(path) {
		return f.look(func() error { return nil })
	}
	return f.change(SyncDir, path, func() error { return f.account.syncDir(path) }, nil)
}
