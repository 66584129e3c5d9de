package verify_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/verify"
)

// verifyBySpec follows docs/reference/archive-format.md for a finished archive, and uses
// nothing of this package. It returns the head and the number of events.
func verifyBySpec(files map[string]string) (head string, events int, err error) {
	type specFrame struct {
		File, SHA256           string
		Offset, Length, Events int
	}
	type specEntry struct {
		Seq, Format            int
		Prev, Op, Before, Hash string
		Key, Sig               []byte
		Frames                 []specFrame
		Dropped                []string
		Repairs                []struct {
			File    string
			Retired bool
		}
	}
	sum := func(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }
	sealed := regexp.MustCompile(`^(.*),"hash":"[0-9a-f]{64}"(,"sig":"[A-Za-z0-9+/]{86}==")?}\n$`)
	var key []byte
	var last specEntry
	listed := map[string][]specFrame{}
	for line := range strings.Lines(files["manifest.jsonl"]) {
		var e specEntry
		parts := sealed.FindStringSubmatch(line)
		if parts == nil || json.Unmarshal([]byte(line), &e) != nil || sum(parts[1]) != e.Hash {
			return "", 0, errors.New("hash")
		}
		open := last.Op == "append" || last.Op == "expire" || last.Op == "repair"
		if e.Seq != last.Seq+1 || e.Prev != last.Hash || (e.Seq == 1) != (e.Op == "create" && e.Format <= 2) || e.Op != "key" && open != (e.Op == "commit") {
			return "", 0, errors.New("link")
		}
		if e.Op == "create" || e.Op == "key" {
			key = e.Key
		}
		if (key == nil) != (e.Sig == nil) || key != nil && !ed25519.Verify(key, []byte("auditshipper archive 1\n"+e.Hash), e.Sig) {
			return "", 0, errors.New("signature")
		}
		var committed []specFrame
		if last.Op == "append" {
			committed = last.Frames
		} else if e.Op == "seal" {
			committed = e.Frames
		}
		for _, f := range committed {
			if !slices.Contains(e.Dropped, f.File) {
				listed[f.File] = append(listed[f.File], f)
			}
		}
		for _, r := range e.Repairs {
			if r.Retired {
				delete(listed, r.File)
			}
		}
		maps.DeleteFunc(listed, func(name string, _ []specFrame) bool { return e.Op == "expire" && keptDayBySpec(name) < e.Before })
		last = e
	}
	for name, frames := range listed {
		content, end := files[name], 0
		for _, f := range frames {
			if f.Offset != end || len(content) < end+f.Length || sum(content[end:end+f.Length]) != f.SHA256 {
				return "", 0, errors.New("frame")
			}
			end, events = end+f.Length, events+f.Events
		}
		if len(content) != end {
			return "", 0, errors.New("size")
		}
	}
	if len(files) != len(listed)+1 {
		return "", 0, errors.New("planted")
	}
	return last.Hash, events, nil
}

func keptDayBySpec(name string) string {
	if month, err := time.Parse("tenants.d/2006-01.txt", name); err == nil {
		return month.AddDate(0, 1, -1).Format(time.DateOnly)
	}
	if _, filed, found := strings.Cut(name, ".filed-"); found {
		return filed[:10]
	}
	return path.Base(name)[:10]
}

func TestVerifierWrittenFromTheSpecification(t *testing.T) {
	r := Sample(t, nil)
	r.Add(On(3, 0, 1))
	r.DropCommit()
	r.Remove(NameOf(3))
	r.Restart(OurKey)
	require.NoError(t, r.Maintain(t.Context(), Date(1)))
	r.Restart(OtherKey)
	r.Add(On(0, 0, 1), On(2, 2, 1), On(4, 0, 1), FiledOn(5, On(-40, 0, 1)))
	require.NoError(t, r.Maintain(t.Context(), Date(0)))
	r.SealDays(2, 3)
	r.Remove(NameOf(4))
	require.Empty(t, r.RepairFrom(APIWith(On(4, 0, 1))).Faults)
	manifest := r.Get(archive.ManifestName)
	require.Regexp(t, `"op":"key","format":2,"key":"[^"]+","dropped":`, manifest)

	head, events, err := verifyBySpec(r.Snapshot())
	require.NoError(t, err)
	assert.Equal(t, r.Verify(verify.Policy{}).Head, head)
	assert.Equal(t, 7, events)

	lines := r.ManifestLines()
	unsigned, _, _ := strings.Cut(lines[len(lines)-1], `,"sig"`)
	for want, change := range map[string]map[string]string{
		"hash":      {archive.ManifestName: strings.Replace(manifest, `"events":2`, `"events":1`, 1)},
		"link":      {archive.ManifestName: strings.Join(lines[1:], "")},
		"signature": {archive.ManifestName: strings.Join(lines[:len(lines)-1], "") + unsigned + "}\n"},
		"frame":     {NameOf(2): Flip(r.Get(NameOf(2)), 20, 1)},
		"size":      {NameOf(2): r.Get(NameOf(2)) + "x"},
		"planted":   {NameOf(3): "x"},
	} {
		files := r.Snapshot()
		maps.Copy(files, change)
		_, _, err := verifyBySpec(files)
		assert.EqualError(t, err, want)
	}
}

func TestExampleInTheSpecification(t *testing.T) {
	r := NewRig(t, nil)
	page := NewRigIn(t, nil, "../../../docs/reference", nil).Get("archive-format.md")
	r.Put(archive.ManifestName, strings.Join(regexp.MustCompile(`(?m)^\{"seq":.*\n`).FindAllString(page, -1), ""))
	r.Put("contoso/2024/10/2024-10-14.seal.jsonl", regexp.MustCompile(`(?m)^\{"seal":.*\n`).FindString(page))
	assert.EqualValues(t, 4, r.Verify(verify.Policy{}).Entries)
	assert.Equal(t, []string{"removed contoso/2024/10/2024-10-14.jsonl.zst", "removed tenants.d/2024-10.txt"}, r.Faults(verify.Policy{}), "the page has only the manifest and the seal")
}
