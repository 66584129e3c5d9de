// Package sinktest holds what the tests of every sink need.
package sinktest

import "bytes"

// Journal is a sinks.Journal in memory. Use a new one for each batch, and the
// same one for each attempt at that batch.
type Journal struct {
	// Err, where set, makes Save fail.
	Err error
	// Saves counts the calls of Save that succeeded.
	Saves int
	note  []byte
}

// Note returns what was last saved, or nil.
func (j *Journal) Note() []byte { return bytes.Clone(j.note) }

// Save keeps a copy of the note.
func (j *Journal) Save(note []byte) error {
	if j.Err != nil {
		return j.Err
	}
	j.note = bytes.Clone(note)
	j.Saves++
	return nil
}
