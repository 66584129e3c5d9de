package mirror

import (
	"context"
	"errors"
	"iter"
	"sync/atomic"

	"auditshipper/internal/archive"
	"auditshipper/internal/platform/bucket"
)

// fetcher reads objects, and tells a bad object from a bucket that has stopped working.
type fetcher struct {
	bucket *bucket.Bucket
	retry  bucket.Retry

	// lastGood is nil until a read has worked.
	lastGood atomic.Pointer[versionOf]
	// inDoubt is set if a read has failed since the bucket was last seen to work.
	inDoubt atomic.Bool
}

type versionOf struct {
	key     string
	version bucket.Version
}

// objectVersion is what a read of one version gave.
type objectVersion struct {
	content []byte
	lock    bucket.Lock
	err     error
}

// unreadableError says that one object cannot be read, although the bucket works.
type unreadableError struct{ failed *bucket.Error }

func (e unreadableError) Error() string { return e.failed.Error() }
func (e unreadableError) Unwrap() error { return e.failed }

func isUnreadable(err error) bool {
	_, is := errors.AsType[unreadableError](err)
	return is
}

func (f *fetcher) get(ctx context.Context, v versionOf, retry bucket.Retry) (got objectVersion) {
	got.err = retry(ctx, func() (err error) {
		got.content, got.lock, err = f.bucket.Get(ctx, v.key, v.version)
		return err
	})
	if got.err == nil {
		f.lastGood.Store(&v)
	} else if !bucket.Is(got.err, bucket.Unreadable) {
		f.inDoubt.Store(true)
	}
	return got
}

// blame makes an unreadableError of a failure that is the object's own. A 403 or a
// 500 does not say whose it is, so blame reads an object again that has worked before.
func (f *fetcher) blame(ctx context.Context, v versionOf, got objectVersion) objectVersion {
	failed, ok := errors.AsType[*bucket.Error](got.err)
	if !ok {
		return got
	}
	if failed.Kind != bucket.Unreadable && !f.bucketWorks(ctx) {
		return got
	}
	if failed.Kind == bucket.Temporary {
		// An outage may have ended just now.
		again := f.get(ctx, v, bucket.Once)
		if again.err == nil || ctx.Err() != nil || !f.bucketWorks(ctx) {
			return again
		}
	}
	return objectVersion{err: unreadableError{failed}}
}

func (f *fetcher) bucketWorks(ctx context.Context) bool {
	good := f.lastGood.Load()
	return good != nil && (!f.inDoubt.Swap(false) || f.get(ctx, *good, bucket.Briefly).err == nil)
}

// fetched is an object, perhaps with its oldest version.
type fetched struct {
	bucket.Object
	from   *fetcher
	oldest *objectVersion
}

// copies yields the object's versions, oldest first, and keeps that one. An error
// comes last. An unreadable version gives one only after the others have had their turn.
func (f *fetched) copies(ctx context.Context) iter.Seq2[objectVersion, error] {
	return func(yield func(objectVersion, error) bool) {
		var unreadable error
		for i, version := range readable(f.Object) {
			got := f.read(ctx, versionOf{f.Key, version}, i == 0)
			if isUnreadable(got.err) {
				unreadable = got.err
			} else if !yield(got, got.err) || got.err != nil {
				return
			}
		}
		if unreadable != nil {
			yield(objectVersion{}, unreadable)
		}
	}
}

func (f *fetched) read(ctx context.Context, v versionOf, isOldest bool) objectVersion {
	if isOldest && f.oldest != nil {
		return f.from.blame(ctx, v, *f.oldest)
	}
	got := f.from.get(ctx, v, f.from.retry)
	if isOldest && got.err == nil {
		f.oldest = &got
	}
	return f.from.blame(ctx, v, got)
}

// take looks through the versions until it has found every wanted frame, and returns those
// that it has not found, also after an error. onUse, unless nil, hears of each version that had any.
func (f *fetched) take(ctx context.Context, wanted []archive.Frame, found func(archive.Frame, []byte) error, onUse func(bucket.Lock)) ([]archive.Frame, error) {
	for c, err := range f.copies(ctx) {
		if err != nil {
			return wanted, err
		}
		absent, err := takeFrames(c.content, wanted, found)
		if err != nil {
			return wanted, err
		}
		if len(absent) < len(wanted) && onUse != nil {
			onUse(c.lock)
		}
		wanted = absent
		if len(wanted) == 0 {
			break
		}
	}
	return wanted, nil
}

// listAhead is list, but asks for the next page while the caller still works on one.
func (f *fetcher) listAhead(ctx context.Context, prefix string) iter.Seq2[bucket.Object, error] {
	type listed struct {
		object bucket.Object
		err    error
	}
	return func(yield func(bucket.Object, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		waiting := make(chan listed, f.bucket.PageSize)
		go func() {
			defer close(waiting)
			for object, err := range f.list(ctx, prefix) {
				waiting <- listed{object, err}
			}
		}()
		for next := range waiting {
			if !yield(next.object, next.err) {
				break
			}
		}
		cancel()
		for range waiting { // The listing ends at its next request.
		}
	}
}

func (f *fetcher) list(ctx context.Context, prefix string) iter.Seq2[bucket.Object, error] {
	return f.bucket.List(ctx, prefix, f.retry)
}
