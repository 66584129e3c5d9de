package mirror

import (
	"iter"

	"auditshipper/internal/platform/bucket"
)

// listing reads a folder of the bucket in step with the chain, so that years of keys need no memory.
type listing struct {
	next    func() (bucket.Object, error, bool)
	stop    func()
	firstOf func(key string) int64
	// ahead has been read, and begins after the entry that was last asked for.
	ahead *bucket.Object
	err   error
}

func newListing(objects iter.Seq2[bucket.Object, error], firstOf func(key string) int64) *listing {
	next, stop := iter.Pull2(objects)
	return &listing{next: next, stop: stop, firstOf: firstOf}
}

// startingAt returns the objects that begin at an entry and have a version. Ask for entries in order.
func (l *listing) startingAt(entry int64) (objects []bucket.Object) {
	for l.err == nil {
		if l.ahead == nil {
			object, err, more := l.next()
			if !more {
				break
			}
			l.ahead, l.err = &object, err
		}
		first := l.firstOf(l.ahead.Key)
		if first > entry {
			break
		}
		if first == entry && len(l.ahead.Versions) > 0 {
			objects = append(objects, *l.ahead)
		}
		l.ahead = nil
	}
	return objects
}
