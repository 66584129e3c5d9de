package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/coverage"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
)

// Manager is the sink of one archive, and does all other work on that archive. A reload
// makes new managers. It is safe for concurrent use.
type Manager struct {
	Settings

	group *Group
	// tenants holds the pollers of the tenants that the sink takes.
	tenants []*poller.Poller
	hurry   func(end uint64)
	log     *zap.Logger
	heads   headLog

	// maintaining is held while days are sealed or removed, and during Accept.
	maintaining lock
	// postponed is guarded by maintaining.
	postponed postponedSealing
	// repairing and refilling each let one such job run at a time. They wait for the API, so they keep nothing else waiting.
	repairing, refilling lock
	// stamping is like those, but waits for the authority. isStamped is set while no seal is known to lack its stamp.
	stamping  lock
	isStamped atomic.Bool
	// appending guards writer, which appends the sink's batches.
	appending lock
	writer    *writer.Writer
	// looking guards hasLooked, which is set once the mirror has had its chance to stop the first write.
	looking   lock
	hasLooked bool
	changed   atomic.Pointer[chan struct{}]
	// findingOwners guards owners, which is nil until ownerOf has filled it.
	findingOwners sync.Mutex
	owners        map[string]owner
}

// Group is what the managers of one config share.
type Group struct {
	store    *checkpoint.Store
	stateDir string
	// tenants holds the tenants that each archive takes, by its queue.
	tenants map[string][]*poller.Poller
	// pollers holds all of the config's tenants.
	pollers []*poller.Poller
	// namesInUse holds their names, in lower case.
	namesInUse map[string]bool
	// size is the number of archives.
	size         int
	earlierNames EarlierNames
	// knownArchives returns every archive in the state. It reads them only once, since
	// otherwise a thousand new archives would each read all the others.
	knownArchives func() (map[string]checkpoint.Archive, error)
	ownArchives   func() map[string][]string
	// verifying lets one archive be verified at a time.
	verifying lock
	stampDue  chan struct{}
}

// EarlierNames returns the names that a renamed tenant's older events are filed under.
type EarlierNames func(poller.Tenant) ([]string, error)

// NewGroup returns a group with no archives yet. It touches nothing.
func NewGroup(store *checkpoint.Store, stateDir string, pollers []*poller.Poller, earlierNames EarlierNames) *Group {
	g := &Group{
		store: store, stateDir: stateDir, pollers: pollers, tenants: map[string][]*poller.Poller{}, earlierNames: earlierNames,
		knownArchives: sync.OnceValues(store.Archives), verifying: newLock(), stampDue: make(chan struct{}, 1),
	}
	g.namesInUse, g.ownArchives = map[string]bool{}, sync.OnceValue(g.findOwnArchives)
	for _, p := range pollers {
		g.namesInUse[folderOf(p.Tenant.Name)] = true
		for _, sink := range p.Tenant.Sinks {
			g.tenants[sink] = append(g.tenants[sink], p)
		}
	}
	return g
}

// Add returns the manager of one more archive sink. Add all of them before using any.
//
// hurry is to make the sink's loop write the spool's blocks before end without lingering.
func (g *Group) Add(settings Settings, hurry func(end uint64), log *zap.Logger) *Manager {
	g.size++
	if settings.template != nil {
		settings = settings.inFolder(g.folderFor(settings))
	}
	log = sinks.LogOf(log, settings.Name, settings.Tenant)
	return &Manager{
		Settings: settings, group: g, tenants: g.tenants[settings.Queue()], hurry: hurry, log: log, heads: headLog{log: log},
		maintaining: newLock(), repairing: newLock(), refilling: newLock(), stamping: newLock(), appending: newLock(), looking: newLock(),
	}
}

// Log returns a logger that names the archive.
func (m *Manager) Log() *zap.Logger { return m.log }

// logAbout also names a tenant, unless the archive is that tenant's own.
func (m *Manager) logAbout(tenant string) *zap.Logger {
	if m.Tenant != "" {
		return m.log
	}
	return m.log.With(zap.String("tenant", tenant))
}

// ConfirmedTime is the newest mark, or zero. A mark never passes the API's clock,
// so a local clock that leaps ahead cannot empty an archive.
func (g *Group) ConfirmedTime() (newest time.Time) {
	for _, p := range g.pollers {
		state, _ := g.store.Tenant(p.Tenant.API.TenantID) // An unreadable state confirms no time.
		newest = coverage.Latest(newest, state.Mark)
	}
	if now := time.Now(); newest.After(now) {
		return now
	}
	return newest
}

// Changed returns a channel that is closed when a verification or a refill may have become due.
// Take it before asking whether one is.
func (m *Manager) Changed() <-chan struct{} {
	m.changed.CompareAndSwap(nil, new(make(chan struct{})))
	return *m.changed.Load()
}

func (m *Manager) wake() {
	if previous := m.changed.Swap(new(make(chan struct{}))); previous != nil {
		close(*previous)
	}
}

// update changes the state's record of the folder, and makes that record if it is new.
func (m *Manager) update(change func(*checkpoint.Archive)) error {
	if _, err := m.loadOrRegister(); err != nil {
		return err
	}
	return m.group.store.UpdateArchive(m.Dir(), change)
}

// load returns what the state knows of the folder, and changes nothing. For a new
// folder it returns the record that the state would start with. pathWarning is set if
// the sink had another folder before, and the archive did not move with it.
func (m *Manager) load() (known checkpoint.Archive, isNew bool, pathWarning string, err error) {
	known, err = m.group.store.Archive(m.Dir())
	if err != nil || known.Sink != "" {
		return known, false, "", err
	}
	others, err := m.group.knownArchives()
	id := reader.IDOf(m.Dir())
	if id == "" {
		known.Retention, known.Begun = m.Retention(), time.Now().UTC().Truncate(time.Second)
	}
	for dir, other := range others {
		if id != "" && other.Anchor.ID == id && other.Anchor.Seq > known.Anchor.Seq {
			known, pathWarning = other, "" // It was moved, and is still the same.
		} else if other.Sink == m.Name && other.TenantID == m.tenantID && known.Sink == "" {
			pathWarning = fmt.Sprintf("its path was %s, so this is a new archive; `auditshipper replay` can copy the old one's events into it", dir)
		}
	}
	m.label(&known)
	return known, true, pathWarning, err
}

// label notes whose the archive is, so that forget-tenant can still tell once the config has changed.
func (m *Manager) label(a *checkpoint.Archive) (changed bool) {
	sink, tenantID, mirrorURL := a.Sink, a.TenantID, a.MirrorURL
	a.Sink, a.TenantID = m.Name, m.tenantID
	if m.Mirror != nil {
		a.MirrorURL = m.Mirror.URL()
	}
	return a.Sink != sink || a.TenantID != tenantID || a.MirrorURL != mirrorURL
}

// loadOrRegister is load, but also stores the record of a new folder.
func (m *Manager) loadOrRegister() (checkpoint.Archive, error) {
	known, isNew, pathWarning, err := m.load()
	if err != nil || !isNew {
		return known, err
	}
	if pathWarning != "" {
		m.log.Warn("the sink has a new path: " + pathWarning)
	}
	return known, m.group.store.UpdateArchive(m.Dir(), func(a *checkpoint.Archive) {
		if a.Sink == "" {
			*a = known
		}
	})
}

func (m *Manager) newWriter(known checkpoint.Archive) *writer.Writer {
	w := m.unboundWriter(m.log)
	w.Known, w.KeepSigned, w.Peers = known.Anchor, true, m.group.size
	w.Tenants, w.OnDamage = tenantFacts{m}, m.noteDamage
	return w
}

// saveAnchor stores how far a writer got, even if it then failed. It returns that
// failure with advice for the operator.
func (m *Manager) saveAnchor(w *writer.Writer, known checkpoint.Archive, failure error) (err error) {
	if reached := w.Anchor(); m.label(&known) || reached.Seq > known.Anchor.Seq {
		err = m.group.store.UpdateArchive(m.Dir(), func(a *checkpoint.Archive) {
			m.label(a)
			// Accept may have put another chain in the place of the one that the writer began with.
			if reached.Seq > a.Anchor.Seq && a.Adoptions == known.Adoptions {
				a.Anchor = reached
			}
		})
	}
	if durable.IsNoRoom(failure) {
		failure = fmt.Errorf("cannot write to %s: %w. The disk needs room, and delivery then goes on where it stopped; delete no file of the archive by hand", m.Dir(), failure)
	} else if failure != nil && !errors.Is(failure, archive.ErrHeld) {
		failure = durable.ExplainWrite(m.Dir(), failure)
	}
	return cmp.Or(m.explainHeld(failure), err)
}

// heldError matches both archive.ErrHeld and sinks.ErrHeld.
type heldError struct{ error }

func (e heldError) Unwrap() []error { return []error{e.error, sinks.ErrHeld} }

func (m *Manager) explainHeld(err error) error {
	if errors.Is(err, archive.ErrHeld) {
		return heldError{fmt.Errorf("%w. %s", err, m.heldCondition(err).Fix)}
	}
	return err
}

// loadForWriting is loadOrRegister, but fails while a write would fork the mirror's chain.
func (m *Manager) loadForWriting(ctx context.Context) (checkpoint.Archive, error) {
	if err := m.requireCurrentFolder(ctx); err != nil {
		return checkpoint.Archive{}, err
	}
	return m.loadOrRegister()
}

// change runs work with a writer of its own, beside the sink's. What it writes may need a time stamp.
func (m *Manager) change(ctx context.Context, work func(*writer.Writer) error) error {
	return m.withWriter(ctx, func(w *writer.Writer) error {
		before := w.Head()
		err := work(w)
		if w.Head() != before {
			m.requestStamp()
		}
		return err
	})
}

func (m *Manager) withWriter(ctx context.Context, work func(*writer.Writer) error) error {
	known, err := m.loadForWriting(ctx)
	if err != nil {
		return err
	}
	w := m.newWriter(known)
	err = work(w)
	if w.Head() != known.Anchor.Head {
		logHead(m.log, w.Head())
	}
	return m.saveAnchor(w, known, err)
}

// Write appends a batch. It returns only once the state knows the new head, so that
// a copy of the archive that lacks an acknowledged event can never pass for it.
func (m *Manager) Write(ctx context.Context, batch sinks.Batch) error {
	if err := m.appending.acquire(ctx); err != nil {
		return err
	}
	defer m.appending.release()
	known, err := m.loadForWriting(ctx)
	if err != nil {
		return err
	}
	if m.writer == nil {
		m.writer = m.newWriter(known)
	}
	m.writer.Known = known.Anchor
	err = m.writer.Append(ctx, batch.Events)
	if err := m.saveAnchor(m.writer, known, err); err != nil {
		return err
	}
	m.heads.note(m.writer.Head())
	return nil
}

// Lingers asks for large batches, which compress better.
func (m *Manager) Lingers() {}

// Close logs the last head. The manager stays usable.
func (m *Manager) Close() error {
	m.heads.flush()
	return nil
}

// Held returns an error if the folder must not be used as it is: for example, an
// unmounted volume has left it empty, or an older copy has replaced the archive.
func (m *Manager) Held() error {
	known, _, _, err := m.load()
	if err != nil {
		return err
	}
	return m.explainHeld(m.newWriter(known).Held())
}
