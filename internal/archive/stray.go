package archive

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
)

// irregular is the size of what is not a regular file.
const irregular = -1

const lostAndFound = "lost+found"

// measurer returns the sizes of files, by name.
type measurer func(context.Context) (map[string]int64, error)

// findUnlisted looks for bytes that the manifest does not cover, and returns
// the files whose names it could not list. It measures between two reads of the
// manifest, and accepts what was right at any entry between those, since a
// writer announces all that it does.
func (l *ledger) findUnlisted(ctx context.Context, measure measurer) (foreign []Fault, err error) {
	l.room = make(map[string]int64, len(l.accounts))
	for name, a := range l.accounts {
		l.room[name] = a.end
	}
	underWay := l.announced()
	l.makeRoom(underWay)
	sizes, err := measure(ctx)
	if err == nil {
		err = l.catchUp(ctx)
	}
	if err != nil {
		return nil, err
	}
	l.makeRoom(l.announced())
	for _, name := range slices.Sorted(maps.Keys(sizes)) {
		switch file, named := parseName(name); {
		case !named:
			foreign = append(foreign, Fault{name, Planted, unlisted})
		case underWay != nil && underWay.voids(file):
		case l.room[name] == 0:
			l.account(file).blame(Planted, unlisted)
		case sizes[name] == irregular:
			l.account(file).blame(Changed, notAFile)
		case sizes[name] > l.room[name]:
			l.account(file).blame(Extended, "it has %d bytes, and should have %d", sizes[name], l.room[name])
		}
	}
	l.room = nil
	return foreign, nil
}

const unlisted = "the manifest does not list it"

func (l *ledger) makeRoom(e *entry) {
	for i := 0; e != nil && l.room != nil && i < len(e.Frames); i++ {
		l.room[e.Frames[i].File] = max(l.room[e.Frames[i].File], e.Frames[i].end())
	}
}

// checkAnnounced blames what no crash can have left of the change under way, and
// returns those of its frames that are whole.
func (l *ledger) checkAnnounced(ctx context.Context) (whole []Frame, err error) {
	underWay := l.announced()
	if underWay == nil || underWay.doubted {
		return nil, nil
	}
	var forged []Frame
	for _, f := range underWay.Frames {
		if !l.scope(f.file) {
			continue
		}
		var fault *Fault
		if l.buffer, fault, err = l.loadFrame(f, l.buffer); err != nil {
			return nil, err
		} else if fault == nil {
			whole = append(whole, f)
		} else if l.isForged(f) {
			forged = append(forged, f)
		}
	}
	if len(forged) == 0 {
		return whole, nil
	}
	// A writer may have taken the change back meanwhile, and made another.
	if err := l.catchUp(ctx); err != nil {
		return nil, err
	}
	if now := l.announced(); now == nil || now.hash != underWay.hash {
		return nil, nil
	}
	for _, f := range forged {
		l.account(f.file).blame(Changed, "from byte %d it holds a whole frame other than the one that line %d announces, which no crash leaves", f.Offset, f.Seq)
	}
	return whole, nil
}

// survey is the size of all in a folder but folders and litter.
type survey struct {
	sizes   map[string]int64
	ignored []string
}

func (f folder) survey(ctx context.Context) (survey, error) {
	s := survey{sizes: map[string]int64{}, ignored: []string{}}
	return s, f.surveyIn(ctx, "", &s)
}

func (f folder) surveyIn(ctx context.Context, dir string, s *survey) error {
	found, err := f.disk.ReadDir(f.path(dir))
	if err != nil && !errors.Is(err, fs.ErrNotExist) && dir != lostAndFound {
		return unreadable(err)
	}
	for _, item := range found {
		switch name := path.Join(dir, item.Name()); {
		case IsLitter(item.Name()):
			s.ignored = append(s.ignored, name)
		case item.IsDir():
			if err := f.surveyIn(ctx, name, s); err != nil {
				return err
			}
		case !item.Type().IsRegular():
			s.sizes[name] = irregular
		default:
			if info, err := item.Info(); err == nil {
				s.sizes[name] = info.Size()
			} else if !errors.Is(err, fs.ErrNotExist) {
				return unreadable(err)
			}
		}
	}
	return context.Cause(ctx)
}

// sizeOf returns false for a file that is absent.
func (f folder) sizeOf(name string) (size int64, exists bool, err error) {
	switch info, err := f.disk.Stat(f.path(name)); {
	case isAbsent(err):
		return 0, false, nil
	case err != nil:
		return 0, false, unreadable(err)
	case !info.Mode().IsRegular():
		return irregular, true, nil
	default:
		return info.Size(), true, nil
	}
}
