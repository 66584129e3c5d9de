// Package bucket puts objects into S3 or Azure Blob, lists their versions and
// gets them. It deletes none and sets no lock, and only Overwrite replaces one.
//
// Each call makes one attempt, so that the caller's own loop decides when to
// try again. No error holds a credential.
package bucket

import (
	"bytes"
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Object is all that a bucket has under one key.
type Object struct {
	// Key lacks the bucket's prefix.
	Key string
	// Versions has the oldest first. It is empty if only markers are left.
	Versions []Version
	// Markers counts the deletions that hide a version from a plain GET.
	Markers int
}

func (o Object) marksFolder() bool {
	hasContent := slices.ContainsFunc(o.Versions, func(v Version) bool { return v.Size > 0 })
	return !hasContent && (o.Key == "" || strings.HasSuffix(o.Key, "/"))
}

// Version has no ID in a bucket that keeps no versions.
type Version struct {
	ID   string
	Size int64
}

// Lock is zero for a version that has none, or whose lock the reader may not see.
type Lock struct {
	Until time.Time
	// Yields is whether someone with enough rights can lift it.
	Yields bool
	// LegalHold locks the version until the hold is lifted, whatever Until says.
	LegalHold bool
}

// DefaultLock is what a bucket gives each new object.
type DefaultLock struct {
	Exists bool
	// Years and Days are both 0 where the service does not show the period.
	Years, Days int
	// Yields is whether someone with enough rights can lift it.
	Yields bool
	// LegalHold is set where a hold locks all of an Azure container, whatever Exists says.
	LegalHold bool
}

// upload is the content of a put.
type upload struct {
	key, contentType string
	content, md5     []byte
	// overwrite leaves out If-None-Match.
	overwrite bool
}

// service is S3 or Azure. Its keys are whole, and its errors the SDK's.
type service interface {
	put(ctx context.Context, u upload) error
	// list returns the page at a cursor, which is zero before the first page and after the last.
	list(ctx context.Context, prefix string, at cursor, maxVersions int32) ([]listed, cursor, error)
	// listPlainly asks for one name without its versions, and drops the answer.
	listPlainly(ctx context.Context, prefix string) error
	get(ctx context.Context, key, version string) (io.ReadCloser, Lock, error)
	defaultLock(ctx context.Context) (DefaultLock, error)
	// refusal returns nil for an error that is not the service's answer.
	refusal(error) *refusal
}

type cursor struct{ key, version string }

// listed is a version or a marker. A page has them by key.
type listed struct {
	key     string
	version *Version
	// current is set for what a plain GET would meet.
	current bool
}

// Bucket is a prefix in a bucket. It is safe for concurrent use.
type Bucket struct {
	Settings
	// PageSize is the most versions in one answer to a listing.
	PageSize int32

	client *http.Client
	// service is made at its first use, since making it may look for credentials.
	service func() (service, error)
	// addressChecked is set once a listing has not shown the endpoint to be wrong.
	addressChecked atomic.Bool
}

// Open reaches nothing yet.
func (s Settings) Open() *Bucket {
	b := &Bucket{Settings: s, PageSize: 1000, client: s.route.NewClient()}
	b.service = sync.OnceValues(func() (service, error) {
		if s.azure {
			return newAzure(s, b.client)
		}
		return newS3(s, b.client)
	})
	return b
}

// Close drops the idle connections.
func (b *Bucket) Close() error {
	b.client.CloseIdleConnections()
	return nil
}

// attempt makes one request within the timeout.
func (b *Bucket) attempt(ctx context.Context, a action, place string, request func(context.Context, service) error) error {
	service, err := b.service()
	if err != nil {
		return fmt.Errorf("cannot use %s: %s", b.URL(), b.quote(err.Error()))
	}
	limited, cancel := context.WithTimeout(ctx, b.timeout)
	defer cancel()
	err = request(limited, service)
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	return b.explain(a, place, service.refusal(err), err)
}

// Put makes a new object, or fails with ErrExists. On S3 a key that a delete
// marker hides counts as free. After an error, content may still be being read.
func (b *Bucket) Put(ctx context.Context, key, contentType string, content []byte) error {
	return b.put(ctx, upload{key: key, contentType: contentType, content: content})
}

// Overwrite is Put for a store that has no conditional puts. It replaces any object of that key.
func (b *Bucket) Overwrite(ctx context.Context, key, contentType string, content []byte) error {
	return b.put(ctx, upload{key: key, contentType: contentType, content: content, overwrite: true})
}

func (b *Bucket) put(ctx context.Context, u upload) error {
	if err := b.checkAddress(ctx); err != nil {
		return err
	}
	sum := md5.Sum(u.content)
	u.key, u.md5 = b.prefix+u.key, sum[:]
	return b.attempt(ctx, writing, b.URL(), func(ctx context.Context, s service) error { return s.put(ctx, u) })
}

// checkAddress lists before the first put if the endpoint may lead into a bucket
// already. A put would succeed there, but under the wrong prefix.
func (b *Bucket) checkAddress(ctx context.Context) error {
	if !b.mayLeadIntoBucket() || b.addressChecked.Load() {
		return nil
	}
	if err := b.Try(ctx); Is(err, WrongAddress) || Is(err, Temporary) || ctx.Err() != nil {
		return err
	}
	b.addressChecked.Store(true)
	return nil
}

// Get reads a version, whatever hides it.
func (b *Bucket) Get(ctx context.Context, key string, version Version) (content []byte, lock Lock, err error) {
	err = b.attempt(ctx, reading, b.URL()+"/"+key, func(ctx context.Context, s service) error {
		body, found, err := s.get(ctx, b.prefix+key, version.ID)
		if err != nil {
			return err
		}
		defer body.Close()
		buffer := bytes.NewBuffer(make([]byte, 0, version.Size+bytes.MinRead))
		_, err = buffer.ReadFrom(io.LimitReader(body, version.Size+1))
		content, lock = buffer.Bytes(), found
		if err == nil && int64(len(content)) != version.Size {
			err = fmt.Errorf("it does not have the %d bytes with which it was listed", version.Size)
		}
		return err
	})
	return content, lock, err
}

// DefaultLock reads the bucket's own retention.
func (b *Bucket) DefaultLock(ctx context.Context) (lock DefaultLock, err error) {
	err = b.attempt(ctx, readingLock, b.URL(), func(ctx context.Context, s service) (err error) {
		lock, err = s.defaultLock(ctx)
		return err
	})
	return lock, err
}

// Try asks for one name, which shows whether the bucket and the credentials are right.
// It also works on a store that lists no versions.
func (b *Bucket) Try(ctx context.Context) error {
	err := b.attempt(ctx, listing, b.URL(), func(ctx context.Context, s service) error {
		_, _, err := s.list(ctx, b.prefix, cursor{}, 1)
		return err
	})
	if !Is(err, Unsupported) {
		return err
	}
	return b.attempt(ctx, listing, b.URL(), func(ctx context.Context, s service) error { return s.listPlainly(ctx, b.prefix) })
}

// List yields the objects whose keys begin with prefix, in order, hidden ones too.
// It leaves out the empty objects with which consoles and mounts mark a folder.
func (b *Bucket) List(ctx context.Context, prefix string, retry Retry) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		var waiting []listed
		for at, more := (cursor{}), true; more; more = at != (cursor{}) {
			err := retry(ctx, func() error {
				return b.attempt(ctx, listing, b.URL(), func(ctx context.Context, s service) error {
					page, next, err := s.list(ctx, b.prefix+prefix, at, b.PageSize)
					if err == nil && next == at && next != (cursor{}) {
						err = errors.New("its listing does not advance")
					}
					if err == nil {
						waiting, at = append(waiting, page...), next
					}
					return err
				})
			})
			if err != nil {
				yield(Object{}, err)
				return
			}
			// The last key of a page may go on in the next.
			for len(waiting) > 0 && (at == cursor{} || waiting[0].key != waiting[len(waiting)-1].key) {
				var object Object
				object, waiting = b.firstObject(waiting)
				if !object.marksFolder() && !yield(object, nil) {
					return
				}
			}
		}
	}
}

func (b *Bucket) firstObject(entries []listed) (object Object, rest []listed) {
	key, shown := entries[0].key, false
	for rest = entries; len(rest) > 0 && rest[0].key == key; rest = rest[1:] {
		shown = shown || rest[0].current
		switch {
		case rest[0].version == nil:
			object.Markers++
		case b.azure:
			object.Versions = append(object.Versions, *rest[0].version)
		default: // S3 lists the newest first.
			object.Versions = append([]Version{*rest[0].version}, object.Versions...)
		}
	}
	if b.azure && !shown {
		object.Markers++ // Azure has no markers: a deleted blob lacks a current version.
	}
	object.Key = strings.TrimPrefix(key, b.prefix)
	return object, rest
}
