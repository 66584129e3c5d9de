package mirror

import (
	"context"
	"iter"

	"golang.org/x/sync/errgroup"

	"auditshipper/internal/archive"
	"auditshipper/internal/platform/bucket"
)

// A mirror has many small objects, so they are read several at a time.
const (
	aheadObjects = 32
	aheadBytes   = 16 << 20
)

// objectVersion is one version of an object.
type objectVersion struct {
	content []byte
	lock    bucket.Lock
}

// fetched is an object, perhaps with its oldest version.
type fetched struct {
	bucket.Object
	from   *bucket.Bucket
	oldest *objectVersion
}

// copies yields the object's versions, oldest first, and keeps that one.
func (f *fetched) copies(ctx context.Context) iter.Seq2[objectVersion, error] {
	return func(yield func(objectVersion, error) bool) {
		for i, version := range readable(f.Object) {
			var c objectVersion
			var err error
			if i == 0 && f.oldest != nil {
				c = *f.oldest
			} else {
				err = bucket.WithRetries(ctx, func() (err error) {
					c.content, c.lock, err = f.from.Get(ctx, f.Key, version)
					return err
				})
			}
			if i == 0 && err == nil {
				f.oldest = &c
			}
			if !yield(c, err) || err != nil {
				return
			}
		}
	}
}

// take looks through the versions until it has found every wanted frame, and
// returns those that none has. onUse, unless nil, hears of each version that had any.
func (f *fetched) take(ctx context.Context, wanted []archive.Frame, found func(archive.Frame, []byte) error, onUse func(bucket.Lock)) ([]archive.Frame, error) {
	for c, err := range f.copies(ctx) {
		lacking := len(wanted)
		if err == nil {
			wanted, err = takeFrames(c.content, wanted, found)
		}
		if len(wanted) < lacking && onUse != nil {
			onUse(c.lock)
		}
		if err != nil || len(wanted) == 0 {
			return nil, err
		}
	}
	return wanted, nil
}

// fetchAll visits the objects in a folder in order, and reads ahead those that are wanted.
func fetchAll(ctx context.Context, b *bucket.Bucket, folder string, wanted func(key string) bool, visit func(*fetched) error) error {
	var batch []*fetched
	var size int64
	flush := func() error {
		reads, failing := errgroup.WithContext(ctx)
		for _, f := range batch {
			if wanted(f.Key) {
				reads.Go(func() error {
					for _, err := range f.copies(failing) {
						return err
					}
					return nil
				})
			}
		}
		err := reads.Wait()
		for i := 0; err == nil && i < len(batch); i++ {
			err, batch[i] = visit(batch[i]), nil
		}
		batch, size = nil, 0
		return err
	}
	for object, err := range b.List(ctx, folder, bucket.WithRetries) {
		var more int64
		if versions := readable(object); len(versions) > 0 {
			more = versions[0].Size
		}
		if err == nil && (len(batch) == aheadObjects || size+more > aheadBytes) {
			err = flush()
		}
		if err != nil {
			return err
		}
		batch, size = append(batch, &fetched{Object: object, from: b}), size+more
	}
	return flush()
}
