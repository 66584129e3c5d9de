package archivetest

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
)

// ForgeEntry adds an entry to the chain without the writer. The key may be nil.
// respell, which may be nil too, changes the entry's body before it is hashed.
func (r *Rig) ForgeEntry(e archive.Entry, key ed25519.PrivateKey, respell func(body string) string) {
	lines := r.ManifestLines()
	last, err := archive.ParseEntry([]byte(strings.TrimSpace(lines[len(lines)-1])))
	require.NoError(r, err)
	e.Seq, e.Prev, e.Time, e.Format = last.Seq+1, last.Hash, time.Now().UTC().Truncate(time.Second), e.FormatAfter(last)
	text, err := json.Marshal(e)
	require.NoError(r, err)
	line := strings.TrimSuffix(string(text), "}")
	if respell != nil {
		line = respell(line)
	}
	hash := archive.HexSum([]byte(line))
	line += fmt.Sprintf(`,"hash":%q`, hash)
	if key != nil {
		signature, _ := json.Marshal(ed25519.Sign(key, []byte("auditshipper archive 1\n"+hash)))
		line += `,"sig":` + string(signature)
	}
	r.Put(archive.ManifestName, strings.Join(lines, "")+line+"}\n")
}

// ForgeFrame adds bytes to the end of a file on disk, and lists them in an append or a seal entry.
func (r *Rig) ForgeFrame(op, file, content string, events int, key ed25519.PrivateKey) {
	before, _ := os.ReadFile(r.Path(file)) // It may be new.
	r.Put(file, string(before)+content)
	frame := archive.Frame{File: file, Offset: int64(len(before)), Length: int64(len(content)), Events: events, SHA256: archive.HexSum([]byte(content))}
	r.ForgeEntry(archive.Entry{Op: op, Frames: []archive.Frame{frame}}, key, nil)
	if op == archive.OpAppend {
		r.ForgeEntry(archive.Entry{Op: archive.OpCommit}, key, nil)
	}
}

// ForgeDay replaces a day's file as someone would who can write to the folder, and
// has another key or none: with a change of key, a repair and an append.
func (r *Rig) ForgeDay(day archive.TenantDay, frame string, events int, key ed25519.PrivateKey) {
	change := archive.Entry{Op: archive.OpKey}
	if key != nil {
		change.Key = key.Public().(ed25519.PublicKey)
	}
	r.ForgeEntry(change, key, nil)
	name := archive.File{Series: archive.Series{Tenant: day.Tenant, Day: day.Day}, Part: 1}.Name()
	r.ForgeEntry(archive.Entry{Op: archive.OpRepair, Repairs: []archive.Repair{{File: name, Fault: archive.Changed, Source: archive.FromAPI, Retired: true}}}, key, nil)
	r.ForgeEntry(archive.Entry{Op: archive.OpCommit}, key, nil)
	r.Remove(name)
	r.ForgeFrame(archive.OpAppend, name, frame, events, key)
}
