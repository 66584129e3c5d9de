package checkpoint

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/coverage"
)

// Archive is what the state remembers of the archive in one folder.
type Archive struct {
	// Sink names the sink that last had the folder.
	Sink   string         `json:"sink"`
	Anchor archive.Anchor `json:"anchor,omitzero"`
	// TenantID is set if the archive is one tenant's own. MirrorURL is where its mirror was last configured, if anywhere.
	TenantID  string `json:"tenant_id,omitempty"`
	MirrorURL string `json:"mirror_url,omitempty"`
	// Adoptions counts how often another folder has been accepted in the archive's place.
	Adoptions int `json:"adoptions,omitempty"`
	// Retention is the value in force, or empty for ever. Waiting is a changed one
	// that has waited for confirmation since WaitingSince.
	Retention    string    `json:"retention,omitempty"`
	Waiting      string    `json:"waiting,omitempty"`
	WaitingSince time.Time `json:"waiting_since,omitzero"`
	// LegalHold is set if Retention is empty because of one.
	LegalHold bool `json:"legal_hold,omitempty"`
	// AcceptedFolders are those of tenants that the state has never had, whose days retention may remove all the same.
	// The folder of a forgotten tenant is there as a hash. Use HasAccepted.
	AcceptedFolders []string `json:"accepted_folders,omitempty"`
	// Failures holds why an activity, such as sealing, failed when it last ran.
	Failures map[string]string `json:"failures,omitempty"`

	Verification
	Comparison

	Stamping Stamping `json:"stamping,omitzero"`

	Mirror Mirror `json:"mirror,omitzero"`
	// MirrorError is why the last upload failed. MirrorRefusal is set too if waiting does not help.
	MirrorError   string        `json:"mirror_error,omitempty"`
	MirrorRefusal MirrorRefusal `json:"mirror_refusal,omitzero"`
	MirrorAudit   MirrorAudit   `json:"mirror_audit,omitzero"`
}

// AwaitsRefill reports whether the folder that was last accepted may still lack events that the API has.
func (a Archive) AwaitsRefill() bool { return a.Refilled < a.Adoptions }

// HasAccepted reports whether the folder is among AcceptedFolders, by its name or by its hash.
func (a Archive) HasAccepted(folder string) bool {
	return slices.Contains(a.AcceptedFolders, folder) || slices.Contains(a.AcceptedFolders, folderHash(folder))
}

func folderHash(folder string) string { return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(folder))) }

// Verification is what is known of an archive's bytes.
type Verification struct {
	// Begun is when this state began the archive. It is zero for one that was there before.
	Begun time.Time `json:"begun,omitzero"`
	// Verified is when it was last verified. That found Faults, of which Fault is the first.
	Verified   time.Time `json:"verified,omitzero"`
	Faults     int       `json:"faults,omitempty"`
	Fault      string    `json:"fault,omitempty"`
	InManifest bool      `json:"in_manifest,omitempty"`
	// BeyondRepair names the files among Faults that have lost events for good. Faults leaves out AcceptedFiles.
	BeyondRepair  []string `json:"beyond_repair,omitempty"`
	AcceptedFiles []string `json:"accepted_files,omitempty"`
	// Revision grows with each change of the above, so that a verification can tell that it was overtaken.
	Revision int `json:"revision,omitempty"`
}

// Comparison is how an archive compares with what the state has collected.
type Comparison struct {
	// A comparison is due while Requested is ahead of Served.
	Requested int `json:"comparisons_requested,omitempty"`
	Served    int `json:"comparisons_served,omitempty"`
	// Refilled is the archive's Adoptions when the API was last asked for what it lacks.
	Refilled int `json:"refilled,omitempty"`
	// Asked is when the API was asked for what Found lacks, or zero if it has not been yet.
	Asked time.Time `json:"asked,omitzero"`
	// Found is the result, less what has been Accepted. Both are by tenant id.
	Found    map[string]Incomplete `json:"incomplete,omitempty"`
	Accepted map[string]Incomplete `json:"accepted_incomplete,omitempty"`
}

// Incomplete is what an archive lacks of one tenant.
type Incomplete struct {
	// Lacking counts the collected events that it does not hold, by their date.
	Lacking map[string]int `json:"lacking,omitempty"`
	// Filters are those under which the API is asked for them.
	Filters []coverage.Filter `json:"filters,omitempty"`
	// Unreached days have no seal, and will get none unless the range Backfill is collected.
	Unreached coverage.Set   `json:"unreached,omitempty"`
	Backfill  coverage.Range `json:"backfill,omitzero"`
	// Refused days have settled, and the writer would not seal them. Reason is why, for the last.
	Refused coverage.Set `json:"refused,omitempty"`
	Reason  string       `json:"reason,omitempty"`
	// Unsealable days were collected only in part, or settled when the API showed no earlier record.
	Unsealable coverage.Set `json:"unsealable,omitempty"`
}

// IsZero reports whether nothing is lacking.
func (i Incomplete) IsZero() bool {
	return len(i.Lacking)+len(i.Unreached)+len(i.Refused)+len(i.Unsealable) == 0
}

// Stamping is how far an archive's time stamps have got.
type Stamping struct {
	// Through is a place in the chain up to which every seal has its stamp.
	Through archive.Anchor `json:"through,omitzero"`
	// WaitingSince is when the oldest seal without a stamp was written, and Error is why the last attempt failed.
	WaitingSince time.Time `json:"waiting_since,omitzero"`
	Error        string    `json:"error,omitempty"`
}

// MirrorRefusal is why the bucket at Place takes no upload.
type MirrorRefusal struct {
	Place  string `json:"place"`
	Reason string `json:"reason"`
	Fix    string `json:"fix"`
	// Ahead is whether the bucket continues the chain that the folder had at Head.
	Ahead bool   `json:"ahead,omitempty"`
	Head  string `json:"head,omitempty"`
}

// MirrorAudit describes the objects that the bucket at Place should have and has not. Each text is empty for none.
type MirrorAudit struct {
	Place string `json:"place"`
	// Revision is that of the verification which it followed.
	Revision int    `json:"revision"`
	Missing  string `json:"missing,omitempty"`
	Damaged  string `json:"damaged,omitempty"`
	Hidden   string `json:"hidden,omitempty"`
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
	// Refusal is why the last attempt did not seal a day. Of several, it is the latest day's.
	Refusal string `json:"refusal,omitempty"`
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
		return changeJSON(t.table(archivesTable), dir, change)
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
