package mirror

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/platform/bucket"
)

// Refusal says that nothing can be uploaded until the operator acts. Waiting does not help.
type Refusal struct {
	Cause  Cause
	Reason string

	// key is that of a DamagedObject.
	key string
}

// Cause is the kind of a refusal.
type Cause int

const (
	// Diverged means that the bucket holds another archive, or a fork of this one.
	Diverged Cause = iota
	// Ahead means that the bucket continues the folder's chain, or that the folder has none yet.
	// Any write to the folder would fork the chain.
	Ahead
	// DamagedObject means that an object does not hold what its name says.
	DamagedObject
	// DamagedFile means that a file in the folder was damaged before it was uploaded.
	DamagedFile
	// UnfitStore means that the store lacks a feature that a mirror needs.
	UnfitStore
)

func (r *Refusal) Error() string { return r.Reason }

// refuseUnfitStore leaves any other error as it is.
func refuseUnfitStore(err error) error {
	if !bucket.Is(err, bucket.Unsupported) {
		return err
	}
	return &Refusal{Cause: UnfitStore, Reason: err.Error() + ". A mirror cannot live there, since it needs conditional puts and a listing of versions"}
}

func (s *session) refuseDamaged(key string) *Refusal {
	reason := fmt.Sprintf("%s/%s does not hold what its name says, so it is damaged or another writer has used this prefix", s.bucket.URL(), key)
	return &Refusal{Cause: DamagedObject, Reason: reason, key: key}
}

// line is as much of an entry as a refusal's message needs.
type line struct{ ID, Prev string }

func firstLine(lines []byte) (first line) {
	_ = json.NewDecoder(bytes.NewReader(lines)).Decode(&first) // What is no entry has no members.
	return first
}

// refuse says why the piece with that key is not ours.
func (s *session) refuse(ctx context.Context, key string, ahead bool) error {
	start, err := s.find(ctx, manifestKey(1))
	var lines []byte
	if versions := readable(start); len(versions) > 0 {
		lines, _, err = s.bucket.Get(ctx, start.Key, versions[0])
	}
	if bucket.Is(err, bucket.Unreadable) {
		err = nil // The oldest object is the first to go cold, and only the message needs it.
	}
	var ours string
	if err == nil && s.local != nil {
		err = follow(ctx, s.local, archive.Anchor{}, func(c reader.Change) error { ours = c.End.ID; return errStop })
	}
	if err != nil {
		return err
	}
	url, theirs := s.bucket.URL(), firstLine(lines).ID
	switch {
	case ours == "":
		return &Refusal{Cause: Ahead, Reason: fmt.Sprintf("%s holds another archive than %s, which has none yet", url, s.dir)}
	case theirs != "" && theirs != ours:
		return &Refusal{Reason: fmt.Sprintf("%s holds another archive, with the id %.40q, than %s does", url, theirs, s.dir)}
	case ahead:
		return &Refusal{Cause: Ahead, Reason: fmt.Sprintf("%s is ahead of %s, which is an older copy and lacks lines of %s", url, s.dir, key)}
	}
	return &Refusal{Reason: fmt.Sprintf("the chain in %s has forked from that in %s: %s is not ours. "+
		"Either the folder was restored from a backup and then written to, or its manifest is damaged, or another writer has used this prefix", url, s.dir, key)}
}
