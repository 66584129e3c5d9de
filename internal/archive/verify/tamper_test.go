package verify_test

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/reader"
	"auditshipper/internal/archive/scan"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/audit"
)

func TestEachFileTamperedWith(t *testing.T) {
	replace := func(make func(path, copied string) error) func(*Rig, string) {
		return func(r *Rig, name string) {
			copied := r.Dir + ".copy"
			require.NoError(r, os.Rename(r.Path(name), copied))
			require.NoError(r, make(r.Path(name), copied))
		}
	}
	for how, c := range map[string]struct {
		want   archive.FaultKind
		tamper func(r *Rig, name string)
	}{
		"first byte": {archive.Changed, func(r *Rig, name string) { r.Put(name, Flip(r.Get(name), 0, 1)) }},
		"last byte": {archive.Changed, func(r *Rig, name string) {
			r.Put(name, Flip(r.Get(name), len(r.Get(name))-1, 1))
		}},
		"cut":           {archive.Cut, func(r *Rig, name string) { r.Put(name, r.Get(name)[:len(r.Get(name))-1]) }},
		"emptied":       {archive.Cut, func(r *Rig, name string) { r.Put(name, "") }},
		"a zero added":  {archive.Extended, func(r *Rig, name string) { r.Put(name, r.Get(name)+"\x00") }},
		"frames added":  {archive.Extended, func(r *Rig, name string) { r.Put(name, r.Get(name)+r.Get(name)) }},
		"removed":       {archive.Removed, (*Rig).Remove},
		"a link":        {archive.Changed, replace(func(path, copied string) error { return os.Symlink(copied, path) })},
		"a broken link": {archive.Changed, replace(func(path, _ string) error { return os.Symlink("nowhere", path) })},
		"a link loop":   {archive.Changed, replace(func(path, _ string) error { return os.Symlink(path, path) })},
		"a pipe":        {archive.Changed, replace(func(path, _ string) error { return syscall.Mkfifo(path, 0o600) })},
		"a folder":      {archive.Changed, replace(func(path, _ string) error { return os.Mkdir(path, 0o700) })},
	} {
		t.Run(how, func(t *testing.T) {
			for name := range Sample(t, nil).Snapshot() {
				r := Sample(t, nil)
				c.tamper(r, name)
				if name != archive.ManifestName {
					assert.Equal(t, []string{string(c.want) + " " + name}, r.Faults(verify.Policy{}))
				} else if c.want == archive.Changed && !strings.HasSuffix(how, "byte") || c.want == archive.Removed {
					_, err := reader.Open(r.Dir)
					assert.ErrorIs(t, err, archive.ErrNoArchive)
				}
			}
		})
	}
}

func TestPlantedFiles(t *testing.T) {
	for _, name := range []string{NameOf(1), NameOf(400), "notes.txt", "contoso/.hidden", "contoso/" + archive.ManifestName, "lost+found/a", ".nfs", ":Zone.Identifier", "a.Zone.Identifier", "\xff/a"} {
		r := Sample(t, nil)
		r.Put(name, r.Get(NameOf(0)))
		assert.Equal(t, []string{"planted " + name}, r.Faults(verify.Policy{}))
	}
}

func TestSwappedFiles(t *testing.T) {
	r := NewRig(t, nil)
	r.Add(On(0, 0, 1), On(1, 0, 1))
	first, second := r.Get(NameOf(0)), r.Get(NameOf(1))
	r.Put(NameOf(0), second)
	r.Put(NameOf(1), first)
	faults := r.Verify(verify.Policy{}).Faults
	require.Len(t, faults, 2)
	assert.Equal(t, []string{NameOf(0), NameOf(1)}, []string{faults[0].File, faults[1].File})
}

func TestFolderReplacedByALink(t *testing.T) {
	r := Sample(t, nil)
	require.NoError(t, os.Rename(r.Path("other"), r.Dir+".other"))
	require.NoError(t, os.Symlink(r.Dir+".other", r.Path("other")))
	assert.Equal(t, []string{"planted other"}, r.Faults(verify.Policy{}))
}

func TestArchiveReachedThroughALink(t *testing.T) {
	r := Sample(t, nil)
	require.NoError(t, os.Symlink(r.Dir, r.Dir+".link"))
	r.Dir += ".link"
	r.Put("notes.txt", "")
	assert.Equal(t, []string{"planted notes.txt"}, r.Faults(verify.Policy{}))
}

func TestUnfinishedWriteExcusesOnlyItsOwnBytes(t *testing.T) {
	r := Sample(t, nil)
	r.DropCommit()
	whole := r.Get(NameOf(0))
	r.Put(NameOf(0), whole+"x")
	assert.Equal(t, []string{"extended " + NameOf(0)}, r.Faults(verify.Policy{}))

	r.Put(NameOf(0), Flip(whole, 20, 1))
	assert.Equal(t, []string{"changed " + NameOf(0)}, r.Faults(verify.Policy{}))
	_, err := r.ReadAll()
	assert.ErrorIs(t, err, archive.ErrDamaged)
}

func TestEveryByteOfTheManifestFlipped(t *testing.T) {
	EachSigning(t, func(t *testing.T, key ed25519.PrivateKey) {
		r := NewRig(t, key)
		r.Add(On(0, 0, 1))
		manifest := r.Get(archive.ManifestName)
		for at := range len(manifest) {
			// 0x20 changes a letter's case, which JSON readers may overlook.
			for _, bits := range []byte{0x01, 0x20} {
				r.Put(archive.ManifestName, Flip(manifest, at, bits))
				if _, err := reader.Open(r.Dir); err != nil {
					require.ErrorIs(t, err, archive.ErrNewer)
					require.Equal(t, strings.Index(manifest, `2,"id"`), at)
					continue
				}
				require.Contains(t, r.Faults(verify.Policy{}), "edited "+archive.ManifestName, "byte %d", at)
			}
		}
	})
}

// A long manifest has its signatures checked ahead, against the key at the start of each block of lines.
func TestEachSignatureOfALongManifestIsChecked(t *testing.T) {
	r := NewRig(t, OurKey)
	for n := range 40 {
		if n == 25 {
			r.HandOver(OtherKey)
		}
		r.Add(On(0, n, 1))
	}
	require.Empty(t, r.Faults(Trusting(OurKey)))
	lines := r.ManifestLines()
	for i, line := range lines {
		_, signature, _ := strings.Cut(line, `"sig":`)
		_, another, _ := strings.Cut(lines[(i+1)%len(lines)], `"sig":`)
		r.Put(archive.ManifestName, strings.Replace(strings.Join(lines, ""), signature, another, 1))
		faults := r.Verify(verify.Policy{}).Faults
		require.NotEmpty(t, faults, "line %d", i+1)
		require.Regexp(t, fmt.Sprintf("^line %d lacks a true (signature|endorsement)", i+1), faults[0].Detail)
	}
}

func TestDamageIsFoundAmongMoreTenantsThanOpenFiles(t *testing.T) {
	const tenants = 300
	r := NewRig(t, nil)
	for poll := range 2 {
		var events []audit.Event
		for n := range tenants {
			events = append(events, OfTenant(fmt.Sprint("t", n), 0, poll*tenants+n, 1)...)
		}
		r.Add(events)
	}
	require.Empty(t, r.Faults(verify.Policy{}))

	var want []string
	for _, tenant := range []string{"t0", "t99"} {
		name := archive.File{Series: archive.Series{Tenant: tenant, Day: Date(0)}, Part: 1}.Name()
		r.Put(name, Flip(r.Get(name), len(r.Get(name))-1, 1))
		want = append(want, "changed "+name)
	}
	assert.Equal(t, want, r.Faults(verify.Policy{}))
}

func TestManifestLinesTamperedWith(t *testing.T) {
	EachSigning(t, func(t *testing.T, key ed25519.PrivateKey) {
		r, foreign := Sample(t, key), Sample(t, key).ManifestLines()
		lines := r.ManifestLines()
		requireEdited := func(how string, lines ...string) {
			r.Put(archive.ManifestName, strings.Join(lines, ""))
			assert.Contains(t, r.Faults(verify.Policy{}), "edited "+archive.ManifestName, how)
		}
		for i := range lines {
			requireEdited("doubled", slices.Insert(slices.Clone(lines), i, lines[i])...)
			requireEdited("blank line", slices.Insert(slices.Clone(lines), i, "\n")...)
			requireEdited("from another archive", slices.Replace(slices.Clone(lines), i, i+1, foreign[i])...)
			for j := range i {
				swapped := slices.Clone(lines)
				swapped[i], swapped[j] = swapped[j], swapped[i]
				requireEdited("swapped", swapped...)
				requireEdited("removed", slices.Delete(slices.Clone(lines), j, i)...)
			}
			if start, _, signed := strings.Cut(lines[i], `,"sig":`); signed {
				requireEdited("signature removed", slices.Replace(slices.Clone(lines), i, i+1, start+"}\n")...)
			}
		}
		whole := strings.Join(lines, "")
		for _, garbage := range []string{"x", "\n", " ", "{}", "{}\n", "\x00x", `{"seq":6,"prev":"x`, strings.TrimSpace(lines[4])} {
			requireEdited("appended "+garbage, whole, garbage)
		}
		requireEdited("other line ends", strings.ReplaceAll(whole, "\n", "\r\n"))
		requireEdited("emptied")
	})
}

func TestRewrittenChainFailsThePublicKey(t *testing.T) {
	for name, keys := range map[string][]ed25519.PrivateKey{
		"unsigned": {nil}, "another key": {OtherKey}, "begun unsigned": {nil, OurKey},
		"ended unsigned": {OurKey, nil}, "taken over": {OurKey, OtherKey}, "lent": {OurKey, OtherKey, OurKey},
	} {
		r := NewRig(t, nil)
		for i, key := range keys {
			known := r.Anchor()
			r.Restart(key)
			r.Known = known
			r.Add(On(0, i, 1))
		}
		assert.Empty(t, r.Faults(verify.Policy{}), name)
		assert.Equal(t, []string{"untrusted " + archive.ManifestName}, r.Faults(Trusting(OurKey)), name)
		signed := !slices.ContainsFunc(keys, func(key ed25519.PrivateKey) bool { return key == nil })
		assert.Equal(t, signed, r.Verify(verify.Policy{}).Signed, name)
		assert.Equal(t, signed, r.Verify(Trusting(OurKey, OtherKey)).OK, name)
	}
}

func TestEntryForgedWithoutTheKey(t *testing.T) {
	for _, forged := range []archive.Entry{{Op: archive.OpExpire, Before: "2020-01-01"}, {Op: archive.OpKey, Key: Trusting(OurKey).Keys[0]}} {
		for _, key := range []ed25519.PrivateKey{nil, OtherKey} {
			r := Sample(t, OurKey)
			forged.Seq, forged.Prev, forged.Time = r.Anchor().Seq+1, r.Head(), time.Now()
			line, err := forged.Sign(key)
			require.NoError(t, err)
			r.Put(archive.ManifestName, r.Get(archive.ManifestName)+string(line))
			assert.Contains(t, r.Faults(Trusting(OurKey)), "edited "+archive.ManifestName)
		}
	}
}

func TestRollbackFailsTheHead(t *testing.T) {
	r := Sample(t, OurKey)
	old, oldHead := r.Snapshot(), r.Head()
	r.Add(On(0, 9, 1))
	head, err := reader.Head(r.Dir)
	require.NoError(t, err)
	require.Equal(t, r.Head(), head)
	assert.Empty(t, r.Faults(verify.Policy{Trust: scan.Trust{Head: oldHead}}))
	assert.Empty(t, r.Faults(verify.Policy{Trust: scan.Trust{Head: head}}))

	rolledBack := []string{"rolled back " + archive.ManifestName}
	r.DropCommit()
	assert.Equal(t, rolledBack, r.Faults(verify.Policy{Trust: scan.Trust{Head: head}}))
	for name, content := range old {
		r.Put(name, content)
	}
	assert.Empty(t, r.Faults(Trusting(OurKey)), "only the head shows a rollback")
	assert.Equal(t, rolledBack, r.Faults(verify.Policy{Trust: scan.Trust{Head: head}}))
	assert.ErrorContains(t, r.Append(t.Context(), On(0, 10, 1)), "rolled back")
	assert.Equal(t, rolledBack, Sample(t, OurKey).Faults(verify.Policy{Trust: scan.Trust{Head: oldHead}}), "the same events, written anew")
}

// FuzzManifest holds that whatever passes with the key is the true manifest,
// but for an end that a crash could have left.
func FuzzManifest(f *testing.F) {
	r := Sample(f, OurKey)
	require.NoError(f, r.Maintain(f.Context(), Date(1)))
	// Each fuzzing process has an archive of its own, so an input is an edit to that.
	manifest := r.Get(archive.ManifestName)
	f.Add(uint16(0), uint16(0), "")
	f.Add(uint16(0), uint16(9999), `{"format":4}`)
	f.Add(uint16(0), uint16(9999), Sample(f, nil).Get(archive.ManifestName))
	f.Add(uint16(500), uint16(1), "\n")
	f.Add(uint16(9999), uint16(0), `{"seq":8,"prev":"`)
	f.Add(uint16(len(manifest)-10), uint16(10), "\x00\x00")
	f.Fuzz(func(t *testing.T, at, removed uint16, inserted string) {
		r := NewRigIn(t, r.Disk, r.Dir, OurKey)
		from := min(int(at), len(manifest))
		edited := manifest[:from] + inserted + manifest[min(from+int(removed), len(manifest)):]
		r.Put(archive.ManifestName, edited)
		_, headErr := reader.Head(r.Dir)
		if _, err := reader.Open(r.Dir); err != nil {
			require.ErrorIs(t, err, archive.ErrNewer)
			return
		}
		report := r.Verify(Trusting(OurKey))
		require.True(t, report.OK || edited != manifest)
		if report.OK {
			require.NoError(t, headErr)
			require.True(t, strings.HasPrefix(manifest, edited[:strings.LastIndexByte(edited, '\n')+1]))
			require.True(t, edited == manifest || len(report.Unfinished) > 0)
		}
	})
}

func TestWholeFrameThatDiffersFromItsAnnouncementIsAFault(t *testing.T) {
	edit := string(PlainEncoder.EncodeAll([]byte(LinesOf(On(1, 77, 1))[0]+"\n"), nil))
	for _, padding := range []string{"", "\x00\x00\x00"} {
		r := NewRig(t, OurKey)
		r.Add(On(0, 0, 1), On(1, 0, 20))
		r.DropCommit()
		report := r.Verify(Trusting(OurKey))
		require.True(t, report.OK)
		assert.EqualValues(t, 20, report.UnfinishedEvents)
		assert.Equal(t, []string{"unfinished " + archive.ManifestName}, r.Faults(verify.Policy{Strict: true}))

		r.Put(NameOf(1), edit+padding)
		for range 2 {
			assert.Contains(t, []string{"changed " + NameOf(1), "cut " + NameOf(1)}, strings.Join(r.Faults(Trusting(OurKey)), ""))
			lines, err := r.ReadAll()
			assert.ErrorIs(t, err, archive.ErrDamaged)
			assert.Equal(t, LinesOf(On(0, 0, 1)), lines)
			r.Restart(OurKey)
			require.NoError(t, r.Maintain(t.Context(), time.Time{}), "the next writer does not hide it")
		}
	}
}

func TestSystemFilesAreMentionedAndNeverRead(t *testing.T) {
	r := NewRig(t, nil)
	r.Put(".snapshot/hourly.0/"+NameOf(5), "x")
	r.Put(".DS_Store", "x")
	found, err := r.Check()
	require.NoError(t, err)
	assert.Contains(t, found, "ignores .DS_Store, .snapshot")
	r.Add(On(0, 0, 1))
	r.Put("contoso/2014/12/Thumbs.db", "x")
	r.Put("contoso/2014/12/._2014-12-30.jsonl.zst", "x")
	report := r.Verify(verify.Policy{Strict: true})
	assert.True(t, report.OK)
	assert.Len(t, report.Ignored, 4)
	lines, err := r.ReadAll()
	require.NoError(t, err)
	assert.Len(t, lines, 1)
}

func TestChangedLineEndsAreNamedAsThat(t *testing.T) {
	r := Sample(t, OurKey)
	r.Put(archive.ManifestName, strings.ReplaceAll(r.Get(archive.ManifestName), "\n", "\r\n"))
	assert.Equal(t, []archive.Fault{{File: archive.ManifestName, Kind: archive.Edited, Detail: archive.ChangedLineEnds}}, r.Verify(Trusting(OurKey)).Faults)
	assert.ErrorContains(t, r.Append(t.Context(), On(0, 9, 1)), "CR LF")
}
