package mirror

import (
	"context"
	"iter"
	"sync"

	"auditshipper/internal/platform/bucket"
)

// A mirror has many small objects, so they are read many at a time. At 30 ms each, so
// many requests stay below the 5,500 a second that S3 allows for one prefix.
const (
	aheadObjects = 128
	aheadBytes   = 16 << 20
)

// visitAll visits the objects in order, and reads ahead those that are wanted.
func (f *fetcher) visitAll(ctx context.Context, objects iter.Seq2[bucket.Object, error], wanted func(key string) bool, visit func(*fetched) error) error {
	ahead, stop := f.startReadAhead(ctx)
	defer stop()
	for object, err := range objects {
		for err == nil && !ahead.hasRoomFor(object) {
			err = visit(ahead.pop())
		}
		if err != nil {
			return err
		}
		ahead.push(object, wanted)
	}
	for len(ahead.queue) > 0 {
		if err := visit(ahead.pop()); err != nil {
			return err
		}
	}
	return nil
}

// readAhead is a queue of the objects that are being read, or wait for their visit.
type readAhead struct {
	from   *fetcher
	queue  []*pendingRead
	size   int64
	unread chan *pendingRead
}

type pendingRead struct {
	fetched
	done chan struct{}
}

// startReadAhead uses a pool of goroutines, since growing a new one's stack for the SDK costs half as much as the request.
func (f *fetcher) startReadAhead(ctx context.Context) (a *readAhead, stop func()) {
	a = &readAhead{from: f, unread: make(chan *pendingRead, aheadObjects)}
	ctx, cancel := context.WithCancel(ctx)
	var readers sync.WaitGroup
	for range aheadObjects {
		readers.Go(func() {
			for next := range a.unread {
				next.oldest = new(f.get(ctx, versionOf{next.Key, readable(next.Object)[0]}, f.retry))
				close(next.done)
			}
		})
	}
	return a, func() {
		cancel()
		close(a.unread)
		readers.Wait()
	}
}

func oldestSize(object bucket.Object) int64 {
	if versions := readable(object); len(versions) > 0 {
		return versions[0].Size
	}
	return 0
}

func (a *readAhead) hasRoomFor(object bucket.Object) bool {
	return len(a.queue) == 0 || len(a.queue) < aheadObjects && a.size+oldestSize(object) <= aheadBytes
}

func (a *readAhead) push(object bucket.Object, wanted func(key string) bool) {
	next := &pendingRead{fetched{Object: object, from: a.from}, make(chan struct{})}
	a.queue, a.size = append(a.queue, next), a.size+oldestSize(object)
	if len(readable(object)) > 0 && wanted(object.Key) {
		a.unread <- next
	} else {
		close(next.done)
	}
}

// pop waits for the first object. If its read has failed, it waits for the others too, since they tell whether the bucket works.
func (a *readAhead) pop() *fetched {
	first := a.queue[0]
	<-first.done
	if first.oldest != nil && first.oldest.err != nil {
		for _, other := range a.queue {
			<-other.done
		}
	}
	a.queue[0] = nil // Or the queue would keep its content.
	a.queue, a.size = a.queue[1:], a.size-oldestSize(first.Object)
	return &first.fetched
}
