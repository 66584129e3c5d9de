package archive

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
)

// HandoversName is the file in which an export has the manifest's handovers, line for line.
const HandoversName = "handovers.jsonl"

// IsHandover reports whether the entry changes the key and claims that the old key has agreed.
// The old key is retired from then on.
func (e *Entry) IsHandover() bool { return e.EndorsedBy != nil || e.Endorsement != nil }

// endorsedText names the archive and the place in its chain, so that an endorsement is of no use elsewhere.
func (e *Entry) endorsedText(archiveID string) []byte {
	return fmt.Appendf(nil, "auditshipper handover 3\n%s\n%s\n%s", archiveID, e.Prev, base64.StdEncoding.EncodeToString(e.Key))
}

// Endorse makes a change of key a handover. The entry must have its Prev and its Key.
func (e *Entry) Endorse(archiveID string, old ed25519.PrivateKey) {
	e.EndorsedBy, e.Endorsement = old.Public().(ed25519.PublicKey), ed25519.Sign(old, e.endorsedText(archiveID))
}

// IsEndorsed reports whether both keys have signed the handover, for this archive.
func (e *Entry) IsEndorsed(archiveID string) bool {
	return e.IsHandover() && ed25519.Verify(e.EndorsedBy, e.endorsedText(archiveID), e.Endorsement) && e.SignedBy(e.Key)
}

// isWellFormedHandover allows no name of a file, since every tenant's export has the line.
func (e *Entry) isWellFormedHandover() bool {
	return e.Op == OpKey && e.Dropped == nil && len(e.Key) == ed25519.PublicKeySize &&
		len(e.EndorsedBy) == ed25519.PublicKeySize && !bytes.Equal(e.Key, e.EndorsedBy)
}
