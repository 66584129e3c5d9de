package archive

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"go.uber.org/zap"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/checkpoint"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/poller"
	"auditshipper/internal/sinks"
)

// Manager is the sink of one archive, and does all other work on that archive. A reload
// makes new managers. It is safe for concurrent use.
type Manager struct {
	// Name is the sink's.
	Name string
	Settings

	group *Group
	// tenants holds the pollers of the tenants that the sink takes.
	tenants []*poller.Poller
	log     *zap.Logger
	heads   headLog

	// maintaining is held during every change except an append.
	maintaining sync.Mutex
	// appending guards writer, which appends the sink's batches.
	appending sync.Mutex
	writer    *writer.Writer
	// findingOwners guards owners, which is nil until ownerOf has filled it.
	findingOwners sync.Mutex
	owners        map[string]owner
}

// Group is what the managers of one config share.
type Group struct {
	store    *checkpoint.Store
	stateDir string
	// tenants holds the tenants that each sink takes, by the sink's name.
	tenants map[string][]*poller.Poller
	// size is the number of archives.
	size         int
	earlierNames EarlierNames
	// knownArchives returns every archive in the state. It reads them only once, since
	// otherwise a thousand new archives would each read all the others.
	knownArchives func() (map[string]checkpoint.Archive, error)
	// verifying lets one archive be verified at a time.
	verifying chan struct{}
}

// EarlierNames returns the names that a renamed tenant's older events are filed under.
type EarlierNames func(poller.Tenant) ([]string, error)

// NewGroup returns a group with no archives yet. It touches nothing.
func NewGroup(store *checkpoint.Store, stateDir string, pollers []*poller.Poller, earlierNames EarlierNames) *Group {
	g := &Group{
		store: store, stateDir: stateDir, tenants: map[string][]*poller.Poller{}, earlierNames: earlierNames,
		knownArchives: sync.OnceValues(store.Archives), verifying: make(chan struct{}, 1),
	}
	for _, p := range pollers {
		for _, sink := range p.Tenant.Sinks {
			g.tenants[sink] = append(g.tenants[sink], p)
		}
	}
	return g
}

// Add returns the manager of one more archive sink. Add all of them before using any.
func (g *Group) Add(name string, settings Settings, log *zap.Logger) *Manager {
	g.size++
	log = log.With(zap.String("sink", name))
	return &Manager{Name: name, Settings: settings, group: g, tenants: g.tenants[name], log: log, heads: headLog{log: log}}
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
		known.Retention = m.Retention()
	}
	for dir, other := range others {
		if id != "" && other.Anchor.ID == id && other.Anchor.Seq > known.Anchor.Seq {
			known, pathWarning = other, "" // It was moved, and is still the same.
		} else if other.Sink == m.Name && known.Sink == "" {
			pathWarning = fmt.Sprintf("its path was %s, so this is a new archive; `auditshipper replay` can copy the old one's events into it", dir)
		}
	}
	known.Sink = m.Name
	return known, true, pathWarning, err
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
	if reached := w.Anchor(); reached.Seq > known.Anchor.Seq || known.Sink != m.Name {
		err = m.group.store.UpdateArchive(m.Dir(), func(a *checkpoint.Archive) {
			a.Sink = m.Name
			if reached.Seq > a.Anchor.Seq {
				a.Anchor = reached
			}
		})
	}
	if failure != nil && !errors.Is(failure, archive.ErrHeld) {
		failure = durable.ExplainWrite(m.Dir(), failure)
	}
	return cmp.Or(m.explainHeld(failure), err)
}

// heldError matches both archive.ErrHeld and sinks.ErrHeld.
type heldError struct{ error }

func (e heldError) Unwrap() []error { return []error{e.error, sinks.ErrHeld} }

func (m *Manager) explainHeld(err error) error {
	if errors.Is(err, writer.ErrForeign) {
		return heldError{fmt.Errorf("%w. Events wait, and nothing is signed. Find out who else can write there; then see `auditshipper accept --sink %s --dry-run`", err, m.Name)}
	}
	if errors.Is(err, archive.ErrHeld) {
		return heldError{fmt.Errorf("%w. Events wait until it is put back; to go on with what is there, see `auditshipper accept --sink %s --dry-run`", err, m.Name)}
	}
	return err
}

// change runs work with a writer of its own, beside the sink's. The caller holds maintaining.
func (m *Manager) change(work func(*writer.Writer) error) error {
	known, err := m.loadOrRegister()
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
	m.appending.Lock()
	defer m.appending.Unlock()
	known, err := m.loadOrRegister()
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
