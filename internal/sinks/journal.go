package sinks

import (
	"bytes"
	"crypto/sha256"

	"auditshipper/internal/audit"
	"auditshipper/internal/checkpoint"
)

// partMark opens the note on a batch of which the sink was given only a part.
const partMark = "\x00part "

// journal shows a note only with the very events that it was saved for. The
// sink's tenants or selectors may have changed since.
type journal struct {
	store *checkpoint.Store
	batch *checkpoint.Batch
	// label is empty for the whole batch.
	label []byte
}

func newJournal(store *checkpoint.Store, batch *checkpoint.Batch, given []audit.Event) journal {
	if len(given) == len(batch.Events) {
		return journal{store, batch, nil}
	}
	ids := sha256.New()
	for i := range given {
		ids.Write(given[i].ID[:])
	}
	return journal{store, batch, ids.Sum([]byte(partMark))}
}

func (j journal) Note() []byte {
	note, labelled := bytes.CutPrefix(j.batch.Note, j.label)
	if !labelled || bytes.HasPrefix(note, []byte(partMark)) {
		return nil
	}
	return note
}

func (j journal) Save(note []byte) error {
	return j.store.SaveNote(j.batch, append(bytes.Clone(j.label), note...))
}
