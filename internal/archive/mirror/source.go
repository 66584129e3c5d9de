package mirror

import (
	"cmp"
	"context"
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/platform/bucket"
)

// source serves one repair, which asks for one day after another. So it lists
// the bucket once, and keeps the object that it read last.
type source struct {
	*Mirror
	objects []bucket.Object
	listed  bool
	last    fetched
}

// Source finds frames in the bucket for one repair.
func (m *Mirror) Source() func(ctx context.Context, wanted []archive.Frame, found func(archive.Frame, []byte)) error {
	return (&source{Mirror: m}).find
}

func (s *source) find(ctx context.Context, wanted []archive.Frame, found func(archive.Frame, []byte)) error {
	b := s.open(ctx)
	defer b.Close()
	if err := s.list(ctx, b); err != nil {
		return err
	}
	wanted = slices.SortedFunc(slices.Values(wanted), func(a, b archive.Frame) int { return cmp.Compare(a.Seq, b.Seq) })
	from := func(seq int64) int {
		at, _ := slices.BinarySearchFunc(wanted, seq, func(f archive.Frame, seq int64) int { return cmp.Compare(f.Seq, seq) })
		return at
	}
	for _, object := range s.objects {
		first, last := parseDataKey(object.Key)
		start, end := from(first), from(last+1)
		if start == len(wanted) {
			break
		} else if start >= end {
			continue
		}
		if s.last.Key != object.Key {
			s.last = fetched{Object: object}
		}
		s.last.from = &fetcher{bucket: b, retry: bucket.Briefly}
		absent, err := s.last.take(ctx, wanted[start:end], func(f archive.Frame, content []byte) error { found(f, content); return nil }, nil)
		if err != nil {
			return err
		}
		wanted = slices.Replace(wanted, start, end, absent...)
	}
	return nil
}

func (s *source) list(ctx context.Context, b *bucket.Bucket) error {
	if s.listed {
		return nil
	}
	s.objects = nil
	for object, err := range b.List(ctx, dataFolder, bucket.Briefly) {
		if err != nil {
			return err
		}
		s.objects = append(s.objects, object)
	}
	s.listed = true
	return nil
}
