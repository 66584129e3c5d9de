// Package bucket is the sink that writes gzipped lines to S3 or Azure Blob, by
// tenant and day, for a SIEM that reads from there.
package bucket

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/bucket"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

// parallelPuts hides the latency of a batch with many tenants or days.
const parallelPuts = 8

// Configure reads format, and the keys of a bucket.
func Configure(block *setting.Block) sinks.Target {
	settings, formatName := bucket.Read(block), block.Choice("format", format.Default, format.Names()...)
	return sinks.Target{
		Claim: settings.Place(), Format: format.Named(formatName), StoresTenantsApart: true,
		Open: func(sinks.Env) (sinks.Sink, error) {
			return &sink{Bucket: settings.Open(), formatName: formatName}, nil
		},
		Locate: func(tenant string) sinks.Location {
			return sinks.Location{Path: settings.URL() + "/" + strings.ToLower(tenant) + "/", Own: true}
		},
	}
}

type sink struct {
	*bucket.Bucket
	formatName string
	// stored holds the keys that a failed Write did put, so that each try gets further.
	stored sync.Map
	// unconditional is set once the store has shown that it has no conditional puts.
	unconditional atomic.Bool
}

// pinned is the note of every batch. Having a note is what matters: the batch
// then comes again with the same events, and so gives the same keys.
var pinned = []byte("bucket")

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	if !bytes.Equal(batch.Journal.Note(), pinned) {
		if err := batch.Journal.Save(pinned); err != nil {
			return err
		}
	}
	puts, failing := errgroup.WithContext(ctx)
	puts.SetLimit(parallelPuts)
	for folder, events := range byFolder(batch.Events) {
		puts.Go(func() error { return s.put(failing, folder, events) })
	}
	err := puts.Wait()
	if failed, ok := errors.AsType[*bucket.Error](err); ok && failed.Pause > 0 {
		return &sinks.Throttled{Pause: failed.Pause, Cause: err}
	} else if err == nil {
		s.stored.Clear()
	}
	return err
}

func byFolder(events []audit.Event) map[string][]*audit.Event {
	folders := map[string][]*audit.Event{}
	for i := range events {
		folder := strings.ToLower(events[i].Tenant) + events[i].Time.UTC().Format("/2006/01/02/")
		folders[folder] = append(folders[folder], &events[i])
	}
	return folders
}

func (s *sink) put(ctx context.Context, folder string, events []*audit.Event) error {
	key := folder + s.name(events)
	if _, stored := s.stored.Load(key); stored {
		return nil
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	var lines []byte
	write := format.Named(s.formatName)
	for _, event := range events {
		lines = append(write(lines, *event), '\n')
	}
	if err := s.store(ctx, key, httpsink.Gzip(lines)); err != nil && !errors.Is(err, bucket.ErrExists) {
		return err
	}
	s.stored.Store(key, true)
	return nil
}

// store does without the condition where it must. A key says what its object holds, so overwriting one loses nothing.
func (s *sink) store(ctx context.Context, key string, content []byte) error {
	const contentType = "application/gzip"
	if !s.unconditional.Load() {
		if err := s.Put(ctx, key, contentType, content); !bucket.Is(err, bucket.Unsupported) {
			return err
		}
	}
	err := s.Overwrite(ctx, key, contentType, content)
	if err == nil {
		s.unconditional.Store(true)
	}
	return err
}

// name depends on the ids, since identical records have the same raw line. So an
// object that has this name already holds exactly these events.
func (s *sink) name(events []*audit.Event) string {
	sum := sha256.New()
	sum.Write([]byte(s.formatName))
	for _, event := range events {
		sum.Write(event.ID[:])
	}
	extension := "jsonl"
	if s.formatName == "cef" || s.formatName == "leef" {
		extension = "log"
	}
	return fmt.Sprintf("%s-%x.%s.gz", events[0].Time.UTC().Format("150405"), sum.Sum(nil)[:16], extension)
}

func (s *sink) Lingers() {}

func (s *sink) Check(ctx context.Context) (string, error) {
	err := s.Try(ctx)
	if bucket.Is(err, bucket.Denied) {
		// A key that may only write gets the same answer as one that may do nothing.
		return "", &sinks.Warning{Text: "reached " + s.URL() + ", which these credentials may not list. That is fine if they may only write, " +
			"which was not tried; otherwise check url and their rights"}
	}
	return s.URL() + " took the credentials; writing was not tried", err
}
