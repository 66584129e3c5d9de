package scan

import (
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
)

// fileTable holds the state of files, by day and then by tenant's folder.
type fileTable struct {
	// A folder's day is either open or packed.
	open   map[time.Time]map[string][]*FileState
	packed map[time.Time]map[string]*packedDay
	// sharedSeals has the seal of each folder's last packed day.
	sharedSeals map[string]*archive.Seal
}

func newFileTable() fileTable {
	return fileTable{map[time.Time]map[string][]*FileState{}, map[time.Time]map[string]*packedDay{}, map[string]*archive.Seal{}}
}

func put[T any](table map[time.Time]map[string]T, day archive.TenantDay, value T) {
	if table[day.Day] == nil {
		table[day.Day] = map[string]T{}
	}
	table[day.Day][day.Tenant] = value
}

func remove[T any](table map[time.Time]map[string]T, day archive.TenantDay) {
	delete(table[day.Day], day.Tenant)
	if len(table[day.Day]) == 0 {
		delete(table, day.Day)
	}
}

func sortedKeys[K comparable, A, B any](a map[K]A, b map[K]B, compare func(K, K) int) []K {
	keys := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.SortFunc(keys, compare)
	return slices.Compact(keys)
}

// days yields each day that has a file, in order of day and then tenant.
func (t *fileTable) days() iter.Seq[archive.TenantDay] {
	return func(yield func(archive.TenantDay) bool) {
		for _, date := range sortedKeys(t.open, t.packed, time.Time.Compare) {
			for _, tenant := range sortedKeys(t.open[date], t.packed[date], strings.Compare) {
				if !yield(archive.TenantDay{Tenant: tenant, Day: date}) {
					return
				}
			}
		}
	}
}

// All yields every file.
func (t *fileTable) All() iter.Seq[*FileState] {
	return func(yield func(*FileState) bool) {
		for day := range t.days() {
			for _, state := range t.unsorted(day) {
				if !yield(state) {
					return
				}
			}
		}
	}
}

// unsorted returns copies for a packed day, so change a state only through stateOf or reopen.
func (t *fileTable) unsorted(day archive.TenantDay) []*FileState {
	if packed := t.packed[day.Day][day.Tenant]; packed != nil {
		return packed.unpack()
	}
	return t.open[day.Day][day.Tenant]
}

// FilesOf returns the data files and the file of seals that a folder has for a day, in order.
func (t *fileTable) FilesOf(day archive.TenantDay) []*FileState {
	return slices.SortedFunc(slices.Values(t.unsorted(day)), func(a, b *FileState) int { return archive.CompareFiles(a.File, b.File) })
}

// Find returns nil for a file that the index does not have.
func (t *fileTable) Find(file archive.File) *FileState {
	for _, state := range t.unsorted(file.TenantDay()) {
		if state.File == file {
			return state
		}
	}
	return nil
}

// sizeOf returns 0 for a file that the table does not have.
func (t *fileTable) sizeOf(file archive.File) int64 {
	if state := t.Find(file); state != nil {
		return state.Size
	}
	return 0
}

// stateOf returns the state to change. It adds a file that is new.
func (t *fileTable) stateOf(file archive.File) *FileState {
	day := file.TenantDay()
	t.reopen(day)
	state := t.Find(file)
	if state == nil {
		state = &FileState{File: file}
		put(t.open, day, append(t.unsorted(day), state))
	}
	return state
}

// pack leaves a day open that cannot be packed.
func (t *fileTable) pack(day archive.TenantDay) {
	if packed := packDay(t.FilesOf(day), t.sharedSeals[day.Tenant]); packed != nil {
		remove(t.open, day)
		day.Tenant = packed.seal.Tenant // The same text, but no part of a longer one.
		put(t.packed, day, packed)
		t.sharedSeals[day.Tenant] = packed.seal
	}
}

func (t *fileTable) reopen(day archive.TenantDay) {
	if packed := t.packed[day.Day][day.Tenant]; packed != nil {
		remove(t.packed, day)
		put(t.open, day, packed.unpack())
	}
}

// forgetRemoved forgets those of a day's files that the entry takes out of the archive.
func (t *fileTable) forgetRemoved(day archive.TenantDay, e *archive.Entry) {
	t.reopen(day)
	put(t.open, day, slices.DeleteFunc(t.unsorted(day), func(state *FileState) bool { return e.Removes(state.File) }))
	if len(t.unsorted(day)) == 0 {
		remove(t.open, day)
	}
}

// expire forgets the files that an entry lets expire.
func (t *fileTable) expire(e *archive.Entry) {
	// A packed day has no misdated file, so all of it expires at once.
	maps.DeleteFunc(t.packed, func(date time.Time, _ map[string]*packedDay) bool { return date.Before(e.KeptFrom) })
	for date, tenants := range t.open {
		for tenant := range tenants {
			t.forgetRemoved(archive.TenantDay{Tenant: tenant, Day: date}, e)
		}
	}
}
