package mirror

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/platform/bucket"
)

// session is one look at an archive and its mirror.
type session struct {
	bucket *bucket.Bucket
	dir    string
	// local is nil while there is no archive.
	local      *reader.Reader
	pieceBytes int
	// onProgress is called often while the mirror's end is searched for.
	onProgress func()
	// unread says why the last piece was believed by its size, or is nil.
	unread error

	// removals is filled only once a frame is unreadable. It covers the chain up to removalsEnd.
	removals    *removals
	removalsEnd archive.Anchor
}

// piece is ready to be put.
type piece struct {
	before, end archive.Anchor
	lines, data []byte
	frames      []archive.Frame
}

// upload puts what the archive holds after a position, and tells of each piece.
// It leaves what is added meanwhile for the next time.
func (s *session) upload(ctx context.Context, at Position, reached func(Position) error) error {
	manifest, err := os.Stat(filepath.Join(s.dir, archive.ManifestName))
	if err != nil {
		return err
	}
	for resuming := true; at.End.Size < manifest.Size(); {
		begun := map[string]bucket.Object{}
		if resuming {
			begun, err = s.dataFrom(ctx, at.End.Seq+1)
			if err != nil {
				return err
			}
		}
		p, err := s.gather(ctx, at.End, manifest.Size(), s.pieceBytes, begun)
		if err != nil || p.end == p.before {
			return err
		}
		if err := s.put(ctx, p, begun); err != nil {
			return err
		}
		at.Before, at.End, resuming = p.before, p.end, len(begun) > 0
		if err := reached(at); err != nil {
			return err
		}
	}
	return nil
}

// dataFrom returns the data of pieces that were begun at that entry.
func (s *session) dataFrom(ctx context.Context, first int64) (map[string]bucket.Object, error) {
	begun := map[string]bucket.Object{}
	for object, err := range s.bucket.List(ctx, dataPrefix(first), bucket.Once) {
		if err != nil {
			return nil, err
		}
		if len(object.Versions) > 0 {
			begun[object.Key] = object
		}
	}
	return begun, nil
}

// gather ends a piece where one that was begun ends, so that no data is left over.
func (s *session) gather(ctx context.Context, before archive.Anchor, manifestSize int64, maxBytes int, begun map[string]bucket.Object) (*piece, error) {
	p := &piece{before: before, end: before}
	var content []byte
	return p, follow(ctx, s.local, before, func(c reader.Change) error {
		size := len(p.lines) + len(p.data) + len(c.Lines)
		for _, f := range c.Frames {
			size += int(f.Length)
		}
		if c.End.Size > manifestSize || size > maxBytes && p.end != before {
			return errStop
		}
		data, frames := p.data, p.frames
		for _, f := range c.Frames {
			var err error
			content, err = s.local.ReadFrame(f, content)
			if err == nil {
				data, frames = appendFrame(data, f, content), append(frames, f)
				continue
			}
			err = s.checkUnreadable(ctx, before, f, err)
			if err != nil && p.end != before {
				return errStop // What lies before the damage still goes.
			}
			if err != nil {
				return err
			}
		}
		p.lines, p.data, p.frames, p.end = append(p.lines, c.Lines...), data, frames, c.End
		if _, found := begun[dataKey(before.Seq+1, p.end)]; found {
			return errStop
		}
		return nil
	})
}

// checkUnreadable returns nil if a change after the anchor explains why the frame cannot be read.
func (s *session) checkUnreadable(ctx context.Context, after archive.Anchor, f archive.Frame, unreadable error) error {
	if !errors.Is(unreadable, archive.ErrDamaged) {
		return unreadable
	}
	if s.removals == nil {
		s.removals, s.removalsEnd = newRemovals(), after
	}
	if s.removals.mayBeUnreadable(f) {
		return nil
	}
	err := follow(ctx, s.local, s.removalsEnd, func(c reader.Change) error {
		s.removals.note(s.removalsEnd.Seq+1, c)
		s.removalsEnd = c.End
		return nil
	})
	if err != nil || s.removals.mayBeUnreadable(f) {
		return err
	}
	return &Refusal{Cause: DamagedFile, Reason: fmt.Sprintf("%s was damaged before it was mirrored, and %s waits for it", filepath.Join(s.dir, f.File), s.bucket.URL())}
}

func (s *session) put(ctx context.Context, p *piece, begun map[string]bucket.Object) error {
	first := p.before.Seq + 1
	if len(p.frames) > 0 {
		if err := s.putData(ctx, dataKey(first, p.end), p, begun); err != nil {
			return err
		}
	}
	err := s.bucket.Put(ctx, manifestKey(first), "application/x-ndjson", p.lines)
	if errors.Is(err, bucket.ErrExists) {
		// It may be a put of ours that was late, which the next look finds out.
		return fmt.Errorf("%s has just gained %s from elsewhere", s.bucket.URL(), manifestKey(first))
	}
	return err
}

// putData believes an object that is there already only after reading it.
func (s *session) putData(ctx context.Context, key string, p *piece, begun map[string]bucket.Object) error {
	object, found := begun[key]
	if !found {
		err := s.bucket.Put(ctx, key, "application/octet-stream", p.data)
		if !errors.Is(err, bucket.ErrExists) {
			return err
		}
		object, err = s.find(ctx, key)
		if err != nil {
			return err
		}
	}
	holds, err := s.holdsFrames(ctx, object, p.frames)
	if err == nil && !holds {
		return s.refuseDamaged(key)
	}
	return err
}

func (s *session) holdsFrames(ctx context.Context, object bucket.Object, frames []archive.Frame) (bool, error) {
	absent, err := (&fetched{Object: object, from: &fetcher{bucket: s.bucket, retry: bucket.Briefly}}).take(ctx, frames, func(archive.Frame, []byte) error { return nil }, nil)
	return len(absent) == 0, err
}
