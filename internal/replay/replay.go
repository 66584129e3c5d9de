// Package replay turns a part of an archive into batches of events for one sink.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/audit"
	"auditshipper/internal/config"
)

// Fault is something in the archive that fails its check.
type Fault = archive.Fault

// Source is an archive that is replayed: call Select, then Check, then Run.
type Source struct {
	// OnProgress must be set before Check.
	OnProgress func(fraction float64, read int)

	reader    *archive.Reader
	selection archive.Selection
	checked   *archive.Replay
	read      int
}

// Open opens the archive in dir, which the daemon may see less of than its user.
func Open(dir string, inDaemon bool) (*Source, error) {
	reader, err := archive.Open(dir)
	if err != nil && inDaemon && !errors.Is(err, archive.ErrNewer) {
		err = fmt.Errorf("%w. The daemon reads the archive, and its sandbox may hide /home and /tmp", err)
	}
	return &Source{reader: reader}, err
}

// Select keeps a tenant's events from a sink that is not meant for them. With
// no tenants it takes all that the sink does. A tenant's events are found under
// each name that it has had: owners gives today's for each, in lower case.
func (s *Source) Select(from, to time.Time, tenants []string, sink config.Sink, owners map[string]string) error {
	s.selection = archive.Selection{From: from, To: to}
	named := len(tenants) > 0
	if !named {
		tenants = sink.Tenants
	}
	for _, name := range tenants {
		today := cmp.Or(owners[strings.ToLower(name)], name)
		names := []string{name}
		for earlier, owner := range owners {
			if owner == today {
				names = append(names, earlier)
			}
		}
		if named && !slices.ContainsFunc(names, func(name string) bool { return s.reader.RequireTenant(name) == nil }) {
			return s.reader.RequireTenant(name)
		}
		if !sink.Takes(today) {
			return fmt.Errorf("the sink %s takes only %s; add %s to its tenants", sink.Name, strings.Join(sink.Tenants, ", "), today)
		}
		s.selection.Tenants = append(s.selection.Tenants, names...)
	}
	return nil
}

// checkShare is about how much of the work the checking is.
const checkShare = 0.1

// Check hashes all that Run would read.
func (s *Source) Check(ctx context.Context) (faults []Fault, err error) {
	s.checked, err = s.reader.PrepareReplay(ctx, s.selection, s.progress(0, checkShare))
	return s.checked.Faults, err
}

// Run passes on what is sound, in batches that are worth a commit. It returns
// the number of events that it read.
func (s *Source) Run(ctx context.Context, commit func([]audit.Event) error) (int, error) {
	const commitBytes = 4 << 20
	var batch []audit.Event
	size := 0
	err := s.checked.Run(ctx, func(event audit.Event, _ []byte) error {
		s.read++
		event.Record = slices.Clone(event.Record)
		if batch, size = append(batch, event), size+len(event.Record); size < commitBytes {
			return nil
		}
		full := batch
		batch, size = batch[:0], 0
		return commit(full)
	}, s.progress(checkShare, 1-checkShare))
	if err == nil {
		err = commit(batch)
	}
	return s.read, err
}

func (s *Source) progress(from, share float64) archive.Progress {
	var last time.Time
	return func(fraction float64, _ int) {
		if time.Since(last) > 50*time.Millisecond {
			last = time.Now()
			s.OnProgress(from+share*fraction, s.read)
		}
	}
}
