package mirror

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"strings"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/bucket"
)

// Mirror is the `mirror:` block of an archive. It is safe for concurrent use.
type Mirror struct {
	// Interval is the pause between two uploads of the daemon.
	Interval time.Duration
	// Keys are the archive's configured ones. No hash covers a signature, so only they keep a damaged one out of the bucket.
	Keys []ed25519.PublicKey

	dir string
	// tenant takes the placeholder's place in the URL. It is the placeholder itself in a template.
	tenant     string
	settings   *setting.Renewable[bucket.Settings]
	pieceBytes int
	// turn is held during a Sync, and guards confirmed.
	turn chan struct{}
	// uploads is shared by the mirrors of one template.
	uploads slots
	// confirmed is the position that this process has last seen in the bucket.
	confirmed Position
}

// Read returns the mirror that the archive in dir has in its block, or nil.
func Read(parent *setting.Block, dir string) *Mirror {
	if !parent.Has("mirror") {
		return nil
	}
	block := parent.Block("mirror")
	return &Mirror{
		Interval: setting.Parsed(block, "interval", "5m", timespec.ParsePositiveDuration),
		dir:      dir, tenant: bucket.TenantPlaceholder, settings: setting.NewRenewable(block, bucket.ReadTemplate), pieceBytes: pieceBytes, turn: make(chan struct{}, 1), uploads: make(slots, maxUploads),
	}
}

// IsTemplate reports whether its URL has the placeholder, so that only ForTenant's results can be used.
func (m *Mirror) IsTemplate() bool { return strings.Contains(m.URL(), bucket.TenantPlaceholder) }

// ForTenant returns the mirror of one tenant's archive in dir. It shares the template's credentials.
func (m *Mirror) ForTenant(name, dir string) *Mirror {
	return &Mirror{Interval: m.Interval, Keys: m.Keys, dir: dir, tenant: name, settings: m.settings, pieceBytes: m.pieceBytes, turn: make(chan struct{}, 1), uploads: m.uploads}
}

func (m *Mirror) current() bucket.Settings { return m.settings.Current().ForTenant(m.tenant) }

// HasValidURL is false if a tenant's name does not fit a bucket's.
func (m *Mirror) HasValidURL() bool { return m.current().HasValidURL() }

// URL names the bucket and the prefix.
func (m *Mirror) URL() string { return m.current().URL() }

// Place is what only one archive may be mirrored to.
func (m *Mirror) Place() string { return m.current().Place() }

// Reached is how much of the chain the bucket has, by a position that Sync gave.
func (m *Mirror) Reached(known Position) archive.Anchor {
	if known.Place != m.Place() {
		return archive.Anchor{}
	}
	return known.End
}

// open reads the credentials again. If the new ones are unusable, it keeps the last good ones.
func (m *Mirror) open(ctx context.Context) *bucket.Bucket {
	settings, _ := m.settings.Renew(ctx) // They may still do, and a failed session tells why they are in use.
	return settings.ForTenant(m.tenant).Open()
}

// withSession keeps no connection afterwards.
func (m *Mirror) withSession(ctx context.Context, work func(*session) error) error {
	b := m.open(ctx)
	s := &session{bucket: b, dir: m.dir, pieceBytes: m.pieceBytes, onProgress: func() {}}
	defer s.bucket.Close()
	local, err := reader.Open(m.dir)
	if err == nil {
		s.local, local.LikelyKeys = local, m.Keys
	} else if !errors.Is(err, archive.ErrNoArchive) {
		return err
	}
	if err := work(s); err != nil {
		// The next session gets what the commands print now.
		_, unusable := m.settings.RenewAfterFailure(ctx)
		return secret.WithUnusableRenewal(refuseUnfitStore(err), unusable)
	}
	return nil
}

// Memory keeps a position from one run to the next. Losing it does no harm.
type Memory interface {
	Load() (Position, error)
	Save(Position) error
}

// Sync returns nil once the bucket has all that the archive had committed at its start.
func (m *Mirror) Sync(ctx context.Context, memory Memory) error { return m.sync(ctx, memory, false) }

// SyncByListing is Sync, but first lists every piece. Only that shows the pieces beyond a missing one.
func (m *Mirror) SyncByListing(ctx context.Context, memory Memory) error {
	return m.sync(ctx, memory, true)
}

func (m *Mirror) sync(ctx context.Context, memory Memory, listAll bool) error {
	defer m.uploads.take(ctx)()
	return m.atEnd(ctx, memory, listAll, func() {}, func(s *session, at Position, reached func(Position) error) error {
		if s.local == nil {
			return nil
		}
		return s.upload(ctx, at, reached)
	})
}

// lookTimeout is how long a silent bucket may keep an archive from its first write.
const lookTimeout = 5 * time.Second

// Look finds the mirror's end as Sync does, but uploads nothing, and soon gives up on a silent bucket.
func (m *Mirror) Look(ctx context.Context, memory Memory) error {
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	silence := time.AfterFunc(lookTimeout, func() { giveUp(fmt.Errorf("%s gave no answer within %s", m.URL(), lookTimeout)) })
	defer silence.Stop()
	return m.atEnd(ctx, memory, false, func() { silence.Reset(lookTimeout) }, func(*session, Position, func(Position) error) error { return nil })
}

// atEnd finds the mirror's end and remembers it. It then calls work, which tells reached of any further piece.
func (m *Mirror) atEnd(ctx context.Context, memory Memory, listAll bool, onProgress func(), work func(s *session, at Position, reached func(Position) error) error) error {
	select {
	case m.turn <- struct{}{}:
		defer func() { <-m.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	known, err := memory.Load()
	if err != nil {
		return err
	}
	reached := func(at Position) (err error) {
		m.confirmed = at
		if at != known {
			known, err = at, memory.Save(at)
		}
		return err
	}
	return m.withSession(ctx, func(s *session) error {
		s.onProgress = onProgress
		at, err := s.locate(ctx, known, known == m.confirmed)
		if err == nil && listAll {
			at, err = s.search(ctx, at)
		}
		if _, refused := errors.AsType[*Refusal](err); refused {
			// Whatever we believed, retention must not count on this bucket.
			return errors.Join(err, reached(Position{}))
		}
		if err == nil {
			err = reached(at)
		}
		if err != nil {
			return err
		}
		return work(s, at, reached)
	})
}

// Waiting returns the time of the oldest change that the bucket lacks, or zero
// for none. It makes no request.
func (m *Mirror) Waiting(ctx context.Context, known Position) (since time.Time, err error) {
	local, err := reader.Open(m.dir)
	if errors.Is(err, archive.ErrNoArchive) {
		return since, nil
	} else if err != nil {
		return since, err
	}
	first := func(c reader.Change) error { since = c.Time; return errStop }
	err = follow(ctx, local, m.Reached(known), first)
	if errors.Is(err, archive.ErrHeld) {
		err = follow(ctx, local, archive.Anchor{}, first) // The position is another chain's.
	}
	return since, err
}
