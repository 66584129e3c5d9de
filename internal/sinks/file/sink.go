package file

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"go.uber.org/zap"

	"auditshipper/internal/audit/format"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/sinks"
)

const (
	fileMode   = 0o640
	folderMode = 0o750
	// maxRounds bounds how often one Write chases a file that keeps changing.
	maxRounds = 5
	// maxNamed bounds the memory of sink.named; forgetting costs only a sync.
	maxNamed = 10_000
)

type sink struct {
	disk     durable.FS
	log      *zap.Logger
	splitter splitter
	// named holds the files whose names are known to be durable.
	named   map[string]durable.Identity
	streams map[string]*stream
}

func newSink(disk durable.FS, path pattern, line format.Format, log *zap.Logger) *sink {
	if log == nil {
		log = zap.NewNop()
	}
	return &sink{
		disk:     disk,
		log:      log,
		splitter: splitter{path: path, format: line},
		named:    map[string]durable.Identity{},
		streams:  map[string]*stream{},
	}
}

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	var files, streams []*share
	for _, share := range s.splitter.split(batch.Events) {
		if isStream(s.disk, share.path) {
			streams = append(streams, share)
		} else {
			files = append(files, share)
		}
	}
	if len(files) > 0 {
		if err := s.writeFiles(ctx, batch.Journal, files); err != nil {
			return err
		}
	}
	for _, share := range streams {
		if s.streams[share.path] == nil {
			s.streams[share.path] = &stream{path: share.path}
		}
		if err := s.streams[share.path].write(ctx, share.lines()); err != nil {
			return explain(share.path, err)
		}
	}
	return nil
}

func (s *sink) writeFiles(ctx context.Context, journal sinks.Journal, shares []*share) error {
	if err := applyNote(journal.Note(), shares); err != nil {
		s.log.Warn("the note of an interrupted batch is unreadable, so its lines may repeat", zap.Error(err))
	}
	pending := slices.Clone(shares)
	for range maxRounds {
		if err := s.plan(ctx, pending); err != nil {
			return err
		}
		note, err := encodeNote(shares)
		if err != nil {
			return err
		}
		if err := journal.Save(note); err != nil {
			return fmt.Errorf("cannot note the batch in the state: %w", err)
		}
		pending, err = s.appendAll(ctx, pending)
		if err != nil || len(pending) == 0 {
			return err
		}
	}
	return explain(pending[0].path, errMoved)
}

// plan gives each share a mark that is true now, in a file whose name is durable.
func (s *sink) plan(ctx context.Context, shares []*share) error {
	folders := newFolders(s.disk, s.splitter.path)
	unnamed := map[string]durable.Identity{}
	for _, share := range shares {
		if err := ctx.Err(); err != nil {
			return err
		}
		if share.mark.placed() {
			if err := s.recoverShare(ctx, share, folders); err != nil {
				return explain(share.path, err)
			}
		}
		if !share.mark.placed() && len(share.expected()) > 0 {
			if err := s.place(share, folders); err != nil {
				return explain(share.path, err)
			}
		}
		if share.mark.placed() && s.named[share.path] != share.mark.File {
			unnamed[share.path] = share.mark.File
		}
	}
	if err := durable.SyncNames(s.disk, slices.Sorted(maps.Keys(unnamed))...); err != nil {
		return explain(shares[0].path, err)
	}
	if len(s.named) > maxNamed {
		clear(s.named)
	}
	maps.Copy(s.named, unnamed)
	return nil
}

// appendAll returns the shares whose files changed under it.
func (s *sink) appendAll(ctx context.Context, shares []*share) (moved []*share, err error) {
	for _, share := range shares {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if err := s.appendShare(share); errors.Is(err, errMoved) {
			moved = append(moved, share)
		} else if err != nil {
			return nil, explain(share.path, err)
		}
	}
	return moved, nil
}

func (s *sink) Close() error {
	var err error
	for _, stream := range s.streams {
		err = errors.Join(err, stream.close())
	}
	return err
}
