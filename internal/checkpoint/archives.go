package checkpoint

import (
	"time"

	"auditshipper/internal/archive"
)

// Archive is what the state remembers of the archive in one folder.
type Archive struct {
	// Sink names the sink that last had the folder.
	Sink   string         `json:"sink"`
	Anchor archive.Anchor `json:"anchor,omitzero"`
	// Retention is the value in force, or empty for ever. Waiting is a changed one
	// that has waited for confirmation since WaitingSince.
	Retention    string    `json:"retention,omitempty"`
	Waiting      string    `json:"waiting,omitempty"`
	WaitingSince time.Time `json:"waiting_since,omitzero"`
	// AcceptedFolders are those of tenants that the state has never had, whose days retention may remove all the same.
	AcceptedFolders []string `json:"accepted_folders,omitempty"`
	// Verified is when it was last verified. That found Faults, of which Fault is the first.
	Verified time.Time `json:"verified,omitzero"`
	Faults   int       `json:"faults,omitempty"`
	Fault    string    `json:"fault,omitempty"`
	Mirror   Mirror    `json:"mirror,omitzero"`
	// MirrorError is why the last upload failed.
	MirrorError string `json:"mirror_error,omitempty"`
}

// Mirror is the last piece that the bucket at Place is known to have.
type Mirror struct {
	Place  string         `json:"place"`
	Before archive.Anchor `json:"before"`
	End    archive.Anchor `json:"end"`
}

// Sealing is how far one archive has got with one tenant's Settlements.
type Sealing struct {
	// Tried is their count at the last attempt, and no day that settled up to Done lacks its seal.
	Tried uint64 `json:"tried"`
	Done  uint64 `json:"done"`
}

// Archive returns the zero value for a folder that no sink has had.
func (s *Store) Archive(dir string) (archive Archive, err error) {
	err = s.view(func(t *txn) error {
		archive, err = getJSON[Archive](t.table(archivesTable), dir)
		return err
	})
	return archive, err
}

// Archives returns all that the state remembers, by folder.
func (s *Store) Archives() (map[string]Archive, error) {
	archives := map[string]Archive{}
	return archives, s.view(func(t *txn) error {
		return t.table(archivesTable).scan(nil, nil, func(dir, _ []byte) (more bool, err error) {
			archives[string(dir)], err = getJSON[Archive](t.table(archivesTable), string(dir))
			return true, err
		})
	})
}

// UpdateArchive applies change atomically, and ahead of the queue, since a sink waits for it.
func (s *Store) UpdateArchive(dir string, change func(*Archive)) error {
	return s.updateFirst(func(t *txn) error {
		archive, err := getJSON[Archive](t.table(archivesTable), dir)
		if err != nil {
			return err
		}
		change(&archive)
		return putJSON(t.table(archivesTable), dir, archive)
	})
}

// Sealings returns an archive's progress, by tenant id.
func (s *Store) Sealings(dir string) (sealings map[string]Sealing, err error) {
	err = s.view(func(t *txn) error {
		sealings, err = getJSON[map[string]Sealing](t.table(sealingsTable), dir)
		return err
	})
	if sealings == nil {
		sealings = map[string]Sealing{}
	}
	return sealings, err
}

// SetSealings replaces an archive's progress.
func (s *Store) SetSealings(dir string, sealings map[string]Sealing) error {
	return s.update(func(t *txn) error { return putJSON(t.table(sealingsTable), dir, sealings) })
}
