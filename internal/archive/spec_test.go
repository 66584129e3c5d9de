package archive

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

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// verifyBySpec follows docs/archive-format.md for a finished archive, and uses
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
		open := last.Op == "append" || last.Op == "expire"
		if e.Seq != last.Seq+1 || e.Prev != last.Hash || (e.Seq == 1) != (e.Op == "create" && e.Format == 1) || e.Op != "key" && open != (e.Op == "commit") {
			return "", 0, errors.New("link")
		}
		if e.Op == "create" || e.Op == "key" {
			key = e.Key
		}
		if (key == nil) != (e.Sig == nil) || key != nil && !ed25519.Verify(key, []byte("auditshipper archive 1\n"+e.Hash), e.Sig) {
			return "", 0, errors.New("signature")
		}
		for _, f := range last.Frames {
			if !slices.Contains(e.Dropped, f.File) {
				listed[f.File] = append(listed[f.File], f)
			}
		}
		maps.DeleteFunc(listed, func(name string, _ []specFrame) bool { return e.Op == "expire" && path.Base(name)[:10] < e.Before })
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

func TestVerifierWrittenFromTheSpecification(t *testing.T) {
	r := sample(t, nil)
	r.add(on(3, 0, 1))
	r.dropCommit()
	r.remove(nameOf(3))
	r.restart(ourKey)
	require.NoError(t, r.Tend(t.Context(), date(1)))
	r.restart(otherKey)
	r.add(on(0, 0, 1), on(2, 2, 1))
	manifest := r.get(ManifestName)
	require.Regexp(t, `"op":"key","key":"[^"]+","dropped":`, manifest)

	head, events, err := verifyBySpec(r.snapshot())
	require.NoError(t, err)
	assert.Equal(t, r.verify(Demands{}).Head, head)
	assert.Equal(t, 5, events)

	lines := r.manifestLines()
	unsigned, _, _ := strings.Cut(lines[len(lines)-1], `,"sig"`)
	for want, change := range map[string]map[string]string{
		"hash":      {ManifestName: strings.Replace(manifest, `"events":2`, `"events":1`, 1)},
		"link":      {ManifestName: strings.Join(lines[1:], "")},
		"signature": {ManifestName: strings.Join(lines[:len(lines)-1], "") + unsigned + "}\n"},
		"frame":     {nameOf(2): flip(r.get(nameOf(2)), 20, 1)},
		"size":      {nameOf(2): r.get(nameOf(2)) + "x"},
		"planted":   {nameOf(3): "x"},
	} {
		files := r.snapshot()
		maps.Copy(files, change)
		_, _, err := verifyBySpec(files)
		assert.EqualError(t, err, want)
	}
}

func TestExampleInTheSpecification(t *testing.T) {
	r := newRig(t, nil)
	page := (&rig{t, &Writer{folder: folder{dir: "../../docs"}}}).get("archive-format.md")
	r.put(ManifestName, strings.Join(regexp.MustCompile(`(?m)^\{"seq":.*\n`).FindAllString(page, -1), ""))
	report := r.verify(Demands{})
	assert.EqualValues(t, 3, report.Entries)
	assert.Equal(t, []string{"removed contoso/2024/10/2024-10-14.jsonl.zst"}, r.faults(Demands{}), "the page has only the manifest")
}
