package checkpoint

import (
	"time"

	"auditshipper/internal/condition"
)

// Posted is what a chat sink has told so far.
type Posted struct {
	// At is when its last message was taken.
	At time.Time `json:"at"`
	// Conditions are the errors of which it has told the beginning, and not yet the end.
	Conditions condition.List `json:"conditions,omitempty"`
}

func postedKey(sink string) string { return "posted " + sinkKey(sink) }

// Posted is zero for a sink that has sent no message.
func (s *Store) Posted(sink string) (posted Posted, err error) {
	err = s.view(func(t *txn) error {
		posted, err = getJSON[Posted](t.table(totalsTable), postedKey(sink))
		return err
	})
	return posted, err
}

// SetPosted replaces it.
func (s *Store) SetPosted(sink string, posted Posted) error {
	return s.update(func(t *txn) error { return putJSON(t.table(totalsTable), postedKey(sink), posted) })
}
