package scan

import (
	"context"
	"maps"
	"slices"

	"auditshipper/internal/archive"
)

const unlisted = "the manifest does not list it"

// findUnlisted looks for bytes that the manifest does not cover. It notes a fault
// in the state of each such file, and returns the faults of files whose names
// no archive has.
//
// A writer may be at work, and it announces all that it does. So findUnlisted
// calls walk between two readings of the manifest, and accepts any size
// that was right at some entry between them.
func (x *FileIndex) findUnlisted(ctx context.Context, walk func(visit func(name string, size int64)) error) (foreign []archive.Fault, err error) {
	x.allowed = map[string]int64{}
	defer func() { x.allowed = nil }()
	underWay := x.Chain.Announced()
	x.allow(underWay)
	// sizes has only the files that the first reading does not account for.
	sizes := map[string]int64{}
	err = walk(func(name string, size int64) {
		var listed int64
		if file, named := archive.ParseName(name); named {
			listed = x.sizeOf(file)
		}
		if listed == 0 || size == irregular || size > listed {
			sizes[name], x.allowed[name] = size, max(x.allowed[name], listed)
		}
	})
	if err != nil {
		return nil, err
	}
	if err := x.CatchUp(ctx); err != nil {
		return nil, err
	}
	x.allow(x.Chain.Announced())
	for _, name := range slices.Sorted(maps.Keys(sizes)) {
		file, named := archive.ParseName(name)
		switch {
		case !named:
			foreign = append(foreign, archive.Fault{File: name, Kind: archive.Planted, Detail: unlisted})
		case underWay != nil && underWay.Removes(file): // The writer is about to remove it.
		case x.allowed[name] == 0:
			x.stateOf(file).setFault(archive.Planted, unlisted)
		case sizes[name] == irregular:
			x.stateOf(file).setFault(archive.Changed, notRegular)
		case sizes[name] > x.allowed[name]:
			x.stateOf(file).setFault(archive.Extended, "it has %d bytes, and should have %d", sizes[name], x.allowed[name])
		}
	}
	return foreign, nil
}

func (x *FileIndex) allow(e *archive.Entry) {
	if e == nil || x.allowed == nil {
		return
	}
	for _, f := range e.Frames {
		x.allowed[f.File] = max(x.allowed[f.File], f.End())
	}
}
