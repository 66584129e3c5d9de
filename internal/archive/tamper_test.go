package archive

import (
	"crypto/ed25519"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// sample has two tenants, and two frames in the file of day 0.
func sample(t testing.TB, key ed25519.PrivateKey) *rig {
	r := newRig(t, key)
	r.add(slices.Concat(on(0, 0, 2), on(2, 0, 2)), slices.Concat(on(0, 2, 2), ofTenant("Other", 0, 0, 1), undated(1)))
	return r
}

func TestEachFileTamperedWith(t *testing.T) {
	replace := func(make func(path, copied string) error) func(*rig, string) {
		return func(r *rig, name string) {
			copied := r.Dir + ".copy"
			require.NoError(r, os.Rename(r.Path(name), copied))
			require.NoError(r, make(r.Path(name), copied))
		}
	}
	for how, c := range map[string]struct {
		want   FaultKind
		tamper func(r *rig, name string)
	}{
		"first byte":    {Changed, func(r *rig, name string) { r.put(name, flip(r.get(name), 0, 1)) }},
		"last byte":     {Changed, func(r *rig, name string) { r.put(name, flip(r.get(name), len(r.get(name))-1, 1)) }},
		"cut":           {Cut, func(r *rig, name string) { r.put(name, r.get(name)[:len(r.get(name))-1]) }},
		"emptied":       {Cut, func(r *rig, name string) { r.put(name, "") }},
		"a zero added":  {Extended, func(r *rig, name string) { r.put(name, r.get(name)+"\x00") }},
		"frames added":  {Extended, func(r *rig, name string) { r.put(name, r.get(name)+r.get(name)) }},
		"removed":       {Removed, (*rig).remove},
		"a link":        {Changed, replace(func(path, copied string) error { return os.Symlink(copied, path) })},
		"a broken link": {Changed, replace(func(path, _ string) error { return os.Symlink("nowhere", path) })},
		"a link loop":   {Changed, replace(func(path, _ string) error { return os.Symlink(path, path) })},
		"a pipe":        {Changed, replace(func(path, _ string) error { return syscall.Mkfifo(path, 0o600) })},
		"a folder":      {Changed, replace(func(path, _ string) error { return os.Mkdir(path, 0o700) })},
	} {
		t.Run(how, func(t *testing.T) {
			for name := range sample(t, nil).snapshot() {
				r := sample(t, nil)
				c.tamper(r, name)
				if name != ManifestName {
					assert.Equal(t, []string{string(c.want) + " " + name}, r.faults(Demands{}))
				} else if c.want == Changed && !strings.HasSuffix(how, "byte") || c.want == Removed {
					_, err := Open(r.Dir)
					assert.ErrorIs(t, err, ErrNoArchive)
				}
			}
		})
	}
}

func TestPlantedFiles(t *testing.T) {
	for _, name := range []string{nameOf(1), nameOf(400), "notes.txt", "contoso/.hidden", "contoso/" + ManifestName, "lost+found/a", "\xff/a"} {
		r := sample(t, nil)
		r.put(name, r.get(nameOf(0)))
		assert.Equal(t, []string{"planted " + name}, r.faults(Demands{}))
	}
}

func TestSwappedFiles(t *testing.T) {
	r := newRig(t, nil)
	r.add(on(0, 0, 1), on(1, 0, 1))
	first, second := r.get(nameOf(0)), r.get(nameOf(1))
	r.put(nameOf(0), second)
	r.put(nameOf(1), first)
	faults := r.verify(Demands{}).Faults
	require.Len(t, faults, 2)
	assert.Equal(t, []string{nameOf(0), nameOf(1)}, []string{faults[0].File, faults[1].File})
}

func TestFolderReplacedByALink(t *testing.T) {
	r := sample(t, nil)
	require.NoError(t, os.Rename(r.Path("other"), r.Dir+".other"))
	require.NoError(t, os.Symlink(r.Dir+".other", r.Path("other")))
	assert.Equal(t, []string{"planted other"}, r.faults(Demands{}))
}

func TestArchiveReachedThroughALink(t *testing.T) {
	r := sample(t, nil)
	require.NoError(t, os.Symlink(r.Dir, r.Dir+".link"))
	r.Dir += ".link"
	r.put("notes.txt", "")
	assert.Equal(t, []string{"planted notes.txt"}, r.faults(Demands{}))
}

func TestUnfinishedWriteExcusesOnlyItsOwnBytes(t *testing.T) {
	r := sample(t, nil)
	r.dropCommit()
	whole := r.get(nameOf(0))
	r.put(nameOf(0), whole+"x")
	assert.Equal(t, []string{"extended " + nameOf(0)}, r.faults(Demands{}))

	r.put(nameOf(0), flip(whole, 20, 1))
	assert.Equal(t, []string{"changed " + nameOf(0)}, r.faults(Demands{}))
	_, err := r.readAll()
	assert.ErrorIs(t, err, ErrDamaged)
}

func eachSigning(t *testing.T, test func(*testing.T, ed25519.PrivateKey)) {
	t.Run("unsigned", func(t *testing.T) { test(t, nil) })
	t.Run("signed", func(t *testing.T) { test(t, ourKey) })
}

func TestEveryByteOfTheManifestFlipped(t *testing.T) {
	eachSigning(t, func(t *testing.T, key ed25519.PrivateKey) {
		r := newRig(t, key)
		r.add(on(0, 0, 1))
		manifest := r.get(ManifestName)
		for at := range len(manifest) {
			// 0x20 changes a letter's case, which JSON readers may overlook.
			for _, bits := range []byte{0x01, 0x20} {
				r.put(ManifestName, flip(manifest, at, bits))
				if _, err := Open(r.Dir); err != nil {
					require.ErrorIs(t, err, ErrNewer)
					require.Equal(t, strings.Index(manifest, `2,"id"`), at)
					continue
				}
				require.Contains(t, r.faults(Demands{}), "edited "+ManifestName, "byte %d", at)
			}
		}
	})
}

func TestManifestLinesTamperedWith(t *testing.T) {
	eachSigning(t, func(t *testing.T, key ed25519.PrivateKey) {
		r, foreign := sample(t, key), sample(t, key).manifestLines()
		lines := r.manifestLines()
		requireEdited := func(how string, lines ...string) {
			r.put(ManifestName, strings.Join(lines, ""))
			assert.Contains(t, r.faults(Demands{}), "edited "+ManifestName, how)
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
		"unsigned": {nil}, "another key": {otherKey}, "begun unsigned": {nil, ourKey},
		"ended unsigned": {ourKey, nil}, "taken over": {ourKey, otherKey}, "lent": {ourKey, otherKey, ourKey},
	} {
		r := newRig(t, nil)
		for i, key := range keys {
			r.restart(key)
			r.add(on(0, i, 1))
		}
		assert.Empty(t, r.faults(Demands{}), name)
		assert.Equal(t, []string{"untrusted " + ManifestName}, r.faults(trusting(ourKey)), name)
		signed := !slices.ContainsFunc(keys, func(key ed25519.PrivateKey) bool { return key == nil })
		assert.Equal(t, signed, r.verify(Demands{}).Signed, name)
		assert.Equal(t, signed, r.verify(trusting(ourKey, otherKey)).OK, name)
	}
}

func TestEntryForgedWithoutTheKey(t *testing.T) {
	for _, forged := range []Entry{{Op: OpExpire, Before: "2020-01-01"}, {Op: OpKey, Key: trusting(ourKey).Keys[0]}} {
		for _, key := range []ed25519.PrivateKey{nil, otherKey} {
			r := sample(t, ourKey)
			forged.Seq, forged.Prev, forged.Time = r.Anchor().Seq+1, r.Head(), time.Now()
			line, err := forged.Sign(key)
			require.NoError(t, err)
			r.put(ManifestName, r.get(ManifestName)+string(line))
			assert.Contains(t, r.faults(trusting(ourKey)), "edited "+ManifestName)
		}
	}
}

func TestRollbackFailsTheHead(t *testing.T) {
	r := sample(t, ourKey)
	old, oldHead := r.snapshot(), r.Head()
	r.add(on(0, 9, 1))
	head, err := Head(r.Dir)
	require.NoError(t, err)
	require.Equal(t, r.Head(), head)
	assert.Empty(t, r.faults(Demands{Head: oldHead}))
	assert.Empty(t, r.faults(Demands{Head: head}))

	rolledBack := []string{"rolled back " + ManifestName}
	r.dropCommit()
	assert.Equal(t, rolledBack, r.faults(Demands{Head: head}))
	for name, content := range old {
		r.put(name, content)
	}
	assert.Empty(t, r.faults(trusting(ourKey)), "only the head shows a rollback")
	assert.Equal(t, rolledBack, r.faults(Demands{Head: head}))
	assert.ErrorContains(t, r.Append(t.Context(), on(0, 10, 1)), "rolled back")
	assert.Equal(t, rolledBack, sample(t, ourKey).faults(Demands{Head: oldHead}), "the same events, written anew")
}

// FuzzManifest holds that whatever passes with the key is the true manifest,
// but for an end that a crash could have left.
func FuzzManifest(f *testing.F) {
	r := sample(f, ourKey)
	require.NoError(f, r.Tend(f.Context(), date(1)))
	// Each fuzzing process has an archive of its own, so an input is an edit to that.
	manifest := r.get(ManifestName)
	f.Add(uint16(0), uint16(0), "")
	f.Add(uint16(0), uint16(9999), `{"format":3}`)
	f.Add(uint16(0), uint16(9999), sample(f, nil).get(ManifestName))
	f.Add(uint16(500), uint16(1), "\n")
	f.Add(uint16(9999), uint16(0), `{"seq":8,"prev":"`)
	f.Add(uint16(len(manifest)-10), uint16(10), "\x00\x00")
	f.Fuzz(func(t *testing.T, at, removed uint16, inserted string) {
		r := newRigIn(t, r.Disk, r.Dir, ourKey)
		from := min(int(at), len(manifest))
		edited := manifest[:from] + inserted + manifest[min(from+int(removed), len(manifest)):]
		r.put(ManifestName, edited)
		_, headErr := Head(r.Dir)
		if _, err := Open(r.Dir); err != nil {
			require.ErrorIs(t, err, ErrNewer)
			return
		}
		report := r.verify(trusting(ourKey))
		require.True(t, report.OK || edited != manifest)
		if report.OK {
			require.NoError(t, headErr)
			require.True(t, strings.HasPrefix(manifest, edited[:strings.LastIndexByte(edited, '\n')+1]))
			require.True(t, edited == manifest || len(report.Unfinished) > 0)
		}
	})
}
