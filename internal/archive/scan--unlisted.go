package archive

import (
	"context"
	"maps"
	"slices"
)

// sizeLister returns the sizes of files, by name.
type sizeLister func(context.Context) (map[string]int64, error)

// FindUnlisted looks for bytes that the manifest does not cover, and returns
// the files whose names it could not list. It measures between two reads of the
// manifest, and accepts what was right at any entry between those, since a
// writer announces all that it does.
func (l *FileIndex) FindUnlisted(ctx context.Context, measure sizeLister) (foreign []Fault, err error) {
	l.allowed = make(map[string]int64, len(l.Files))
	for name, a := range l.Files {
		l.allowed[name] = a.Size
	}
	underWay := l.Announced()
	l.allow(underWay)
	sizes, err := measure(ctx)
	if err == nil {
		err = l.CatchUp(ctx)
	}
	if err != nil {
		return nil, err
	}
	l.allow(l.Announced())
	for _, name := range slices.Sorted(maps.Keys(sizes)) {
		switch file, named := ParseName(name); {
		case !named:
			foreign = append(foreign, Fault{name, Planted, unlisted})
		case underWay != nil && underWay.Removes(file):
		case l.allowed[name] == 0:
			l.StateOf(file).SetFault(Planted, unlisted)
		case sizes[name] == irregular:
			l.StateOf(file).SetFault(Changed, notRegular)
		case sizes[name] > l.allowed[name]:
			l.StateOf(file).SetFault(Extended, "it has %d bytes, and should have %d", sizes[name], l.allowed[name])
		}
	}
	l.allowed = nil
	return foreign, nil
}

const unlisted = "the manifest does not list it"

func (l *FileIndex) allow(e *Entry) {
	for i := 0; e != nil && l.allowed != nil && i < len(e.Frames); i++ {
		l.allowed[e.Frames[i].File] = max(l.allowed[e.Frames[i].File], e.Frames[i].End())
	}
}

// CheckAnnounced blames what no crash can have left of the change under way, and
// returns those of its frames that are whole.
func (l *FileIndex) CheckAnnounced(ctx context.Context) (whole []Frame, err error) {
	underWay := l.Announced()
	if underWay == nil || underWay.Invalid {
		return nil, nil
	}
	var forged []Frame
	for _, f := range underWay.Frames {
		if !l.scope(f.Target) {
			continue
		}
		var fault *Fault
		if l.buffer, fault, err = l.LoadFrame(f, l.buffer); err != nil {
			return nil, err
		} else if fault == nil {
			whole = append(whole, f)
		} else if l.IsForged(f) {
			forged = append(forged, f)
		}
	}
	if len(forged) == 0 {
		return whole, nil
	}
	// A writer may have taken the change back meanwhile, and made another.
	if err := l.CatchUp(ctx); err != nil {
		return nil, err
	}
	if now := l.Announced(); now == nil || now.Hash != underWay.Hash {
		return nil, nil
	}
	for _, f := range forged {
		l.StateOf(f.Target).SetFault(Changed, "from byte %d it holds a whole frame other than the one that line %d announces, which no crash leaves", f.Offset, f.Seq)
	}
	return whole, nil
}
