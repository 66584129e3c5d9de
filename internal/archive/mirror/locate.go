package mirror

import (
	"bytes"
	"context"
	"errors"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/platform/bucket"
)

// Position is the last piece of a mirror. It only saves requests and tells the
// lag: the bucket has the last word.
type Position struct {
	// Place is the bucket for which it holds.
	Place string `json:"place"`
	// Before and End are the archive's chain before and after that piece.
	Before archive.Anchor `json:"before"`
	End    archive.Anchor `json:"end"`
}

// errStop ends a Follow early.
var errStop = errors.New("enough")

// follow visits the changes after an anchor until visit returns errStop.
func follow(ctx context.Context, local *reader.Reader, after archive.Anchor, visit func(reader.Change) error) error {
	if err := local.Follow(ctx, after, visit); !errors.Is(err, errStop) {
		return err
	}
	return nil
}

// find returns an object with no versions if the bucket lacks the key.
func (s *session) find(ctx context.Context, key string) (bucket.Object, error) {
	for object, err := range s.bucket.List(ctx, key, bucket.Once) {
		if err != nil || object.Key == key {
			return object, err
		}
	}
	return bucket.Object{Key: key}, nil
}

// locate finds the mirror's true end, and checks that the archive continues it.
// If confirmed, this process has already seen known's piece to be ours.
func (s *session) locate(ctx context.Context, known Position, confirmed bool) (Position, error) {
	at := Position{Place: s.bucket.Place()}
	var last bucket.Object
	var err error
	if known.Place == at.Place && known.End.Seq > 0 && s.local != nil && s.holds(ctx, known.End) {
		last, err = s.find(ctx, manifestKey(known.Before.Seq+1))
	}
	switch {
	case err != nil:
	case len(last.Versions) == 0:
		at, err = s.search(ctx, at)
	case confirmed:
		at = known
	default:
		at, err = s.adopt(ctx, known.Before, last)
		// We have put that piece ourselves, and a quiet archive's last piece goes cold in time.
		if bucket.Is(err, bucket.Unreadable) && last.Versions[0].Size == known.End.Size-known.Before.Size {
			s.unread = err
			at, err = known, nil
		}
	}
	// A kill or a lost reply may have left pieces of which we know nothing.
	for err == nil && at.End.Seq > 0 {
		var next bucket.Object
		next, err = s.find(ctx, manifestKey(at.End.Seq+1))
		if err != nil || len(next.Versions) == 0 {
			break
		}
		at, err = s.adopt(ctx, at.End, next)
	}
	return at, err
}

func (s *session) holds(ctx context.Context, anchor archive.Anchor) bool {
	return follow(ctx, s.local, anchor, func(reader.Change) error { return errStop }) == nil
}

// reaches is false only if the archive's chain is known to have fewer bytes than that.
func (s *session) reaches(ctx context.Context, after archive.Anchor, size int64) bool {
	err := follow(ctx, s.local, after, func(c reader.Change) error {
		after = c.End
		if after.Size >= size {
			return errStop
		}
		return nil
	})
	return err != nil || after.Size >= size
}

// search lists every piece, to find the last. If none begins after at, that is the end.
func (s *session) search(ctx context.Context, at Position) (Position, error) {
	var last bucket.Object
	for object, err := range s.bucket.List(ctx, manifestFolder, bucket.Once) {
		if err != nil {
			return Position{}, err
		}
		s.onProgress()
		if parseManifestKey(object.Key) > 0 && len(object.Versions) > 0 {
			last = object
		}
	}
	first := parseManifestKey(last.Key)
	if first <= at.End.Seq {
		return at, nil
	}
	if s.local == nil {
		return Position{}, s.refuse(ctx, last.Key, true)
	}
	var before, reached archive.Anchor
	err := follow(ctx, s.local, archive.Anchor{}, func(c reader.Change) error {
		s.onProgress()
		reached = c.End
		if reached.Seq >= first {
			return errStop
		}
		before = c.End
		return nil
	})
	if err != nil {
		return Position{}, err
	}
	if before.Seq != first-1 {
		return Position{}, s.refuse(ctx, last.Key, reached.Seq < first)
	}
	return s.adopt(ctx, before, last)
}

// adopt goes past a piece whose lines are the archive's own, byte for byte.
func (s *session) adopt(ctx context.Context, before archive.Anchor, piece bucket.Object) (Position, error) {
	ahead, cut := false, false
	var unreadable error
	for _, version := range readable(piece) {
		rest, _, err := s.bucket.Get(ctx, piece.Key, version)
		if bucket.Is(err, bucket.Unreadable) {
			// The listing alone shows that a piece is longer than all that the folder has left.
			unreadable, ahead = err, ahead || !s.reaches(ctx, before, before.Size+version.Size)
			continue
		} else if err != nil {
			return Position{}, err
		}
		at, same := Position{s.bucket.Place(), before, before}, true
		err = follow(ctx, s.local, before, func(c reader.Change) error {
			rest, same = bytes.CutPrefix(rest, c.Lines)
			if same {
				at.End = c.End
			} else {
				cut = cut || bytes.HasPrefix(c.Lines, rest)
			}
			if !same || len(rest) == 0 {
				return errStop
			}
			return nil
		})
		if err != nil || same && len(rest) == 0 && at.End != before {
			return at, err
		}
		ahead = ahead || same && firstLine(rest).Prev == at.End.Head
	}
	switch {
	case ahead:
	case unreadable != nil:
		return Position{}, unreadable
	case cut:
		return Position{}, s.refuseDamaged(piece.Key)
	}
	return Position{}, s.refuse(ctx, piece.Key, ahead)
}

// readable leaves out the versions that are too large to be ours.
func readable(object bucket.Object) (versions []bucket.Version) {
	for _, version := range object.Versions {
		if version.Size <= maxObjectBytes {
			versions = append(versions, version)
		}
	}
	return versions
}
