package scan

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"iter"

	"auditshipper/internal/archive"
)

// Stamp is a list of hashes, and the token that an authority has made for it. This package does not check the token.
type Stamp struct{ List, Token *FileState }

func (x *FileIndex) hashOf(seq int64) *string {
	return &x.recentHashes[uint64(seq)%uint64(len(x.recentHashes))]
}

// checkStampList requires that the list begins with a head of this chain. So
// whoever rewrites the chain cannot keep the stamps that came after that point.
func (x *FileIndex) checkStampList(list *FileState, f archive.Frame) error {
	content, fault, err := x.folder.LoadFrame(f, nil)
	if fault != nil {
		list.setFault(fault.Kind, "%s", fault.Detail)
		x.frameFailed = true
	}
	if fault != nil || err != nil {
		return err
	}
	head, _, err := archive.ParseStampList(content)
	switch {
	case err != nil:
		list.setFault(archive.Changed, "%v", err)
	case head != *x.hashOf(list.Head) && len(x.Chain.Faults) == 0: // A faulty chain may lack that line.
		list.setFault(archive.Changed, "its head is not that of line %d of the manifest, so the chain was rewritten after it was stamped", list.Head)
	}
	return nil
}

// takeStamp passes over a list whose token is at fault, or was taken out by a repair.
func (r *Result) takeStamp(list *FileState, index *FileIndex) {
	_, tokenFile := archive.StampFilesOf(list.Day, list.Head)
	if token := index.Find(tokenFile); token != nil && token.IsSound() && list.IsSound() {
		r.Stamps = append(r.Stamps, Stamp{list, token})
	}
}

// StampsOf returns, for each of the days, the stamps whose lists have the hash of its seal.
func (r *Result) StampsOf(ctx context.Context, days iter.Seq2[int, Day]) (found [][]Stamp, _ error) {
	bySeal := map[[sha256.Size]byte]int{}
	for i, day := range days {
		found = append(found, nil)
		if day.Seal != nil {
			bySeal[day.Seals.LastSeal.sum] = i
		}
	}
	for _, stamp := range r.Stamps {
		content, err := r.LoadStampFile(ctx, stamp.List)
		if err != nil {
			return nil, err
		}
		_, seals, _ := archive.ParseStampList(content) // Scan has checked it. One that has expired since has no seals.
		for _, seal := range seals {
			var sum [sha256.Size]byte
			_, _ = hex.Decode(sum[:], []byte(seal))
			if i, isListed := bySeal[sum]; isListed {
				found[i] = append(found[i], stamp)
			}
		}
	}
	return found, nil
}

// LoadStampFile returns a list or a token as Scan saw it, or nil if retention has removed it since.
func (r *Result) LoadStampFile(ctx context.Context, file *FileState) ([]byte, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	content, fault, err := r.LoadSpan(file.Name(), file.Spans[0], nil)
	if fault == nil {
		return content, err
	}
	expired, err := r.hasExpired(ctx, file.File)
	if err == nil && !expired {
		err = fmt.Errorf("the files changed during the check: %w", r.Explain(*fault))
	}
	return nil, err
}
