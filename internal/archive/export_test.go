package archive

import (
	"crypto/ed25519"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestEveryByteOfAnExportFlipped(t *testing.T) {
	eachSigning(t, func(t *testing.T, key ed25519.PrivateKey) {
		out := exportOf(t, sealedSample(t, key), 2, 2)
		for _, name := range []string{sealName(2), nameOf(2)} {
			content := out.get(name)
			for at := range len(content) {
				for _, bits := range []byte{0x01, 0x20} {
					out.put(name, flip(content, at, bits))
					require.Contains(t, out.faults(Demands{}), "changed "+name, "byte %d", at)
				}
			}
			out.put(name, content)
		}
	})
}

func exportOf(t *testing.T, r *rig, first, last int) *rig {
	out := newRig(t, nil)
	_, err := Export(t.Context(), r.reader(), out.Dir, "Contoso", date(first).Add(time.Hour), date(last).Add(2*time.Hour), nil)
	require.NoError(t, err)
	return out
}

func TestExportIsCheckedAndReadAlone(t *testing.T) {
	r := sealedSample(t, ourKey)
	out := exportOf(t, r, 0, 2)
	demands := sealedFrom(0, 2)
	demands.Keys, demands.Strict = trusting(ourKey).Keys, true
	report := out.verify(demands)
	assert.True(t, report.OK && report.Export && report.Signed)
	assert.EqualValues(t, 6, report.Events)
	assert.Equal(t, r.get(sealName(0)), out.get(sealName(0)))
	assert.NotContains(t, fmt.Sprint(out.snapshot()), "other")
	lines, err := out.readAll()
	require.NoError(t, err)
	assert.Equal(t, linesOf(slices.Concat(on(0, 0, 4), on(2, 0, 2))), lines)
	assert.False(t, out.verify(trusting(otherKey)).OK)
	assert.False(t, out.verify(sealedFrom(0, 3)).OK)
	assert.False(t, out.verify(Demands{Head: r.Head()}).OK)

	for want, spoil := range map[string]func(*rig){
		"removed " + nameOf(0):   func(out *rig) { out.remove(nameOf(0)) },
		"removed " + sealName(1): func(out *rig) { out.remove(sealName(1)) },
		"extended " + nameOf(0):  func(out *rig) { out.put(nameOf(0), out.get(nameOf(0))+"x") },
		"planted " + nameOf(1):   func(out *rig) { out.put(nameOf(1), out.get(nameOf(0))) },
		"changed " + sealName(1): func(out *rig) { out.put(sealName(1), sealedSample(t, ourKey).get(sealName(1))) },
	} {
		out := exportOf(t, r, 0, 2)
		spoil(out)
		assert.Equal(t, []string{want}, out.faults(Demands{}))
		if _, err := out.readAll(); !strings.HasPrefix(want, "extended") && !strings.HasPrefix(want, "planted") {
			assert.ErrorIs(t, err, ErrDamaged, want)
		}
	}
}

func TestFailedExportMakesNothing(t *testing.T) {
	for want, spoil := range map[string]func(*rig){
		"not sealed, or are damaged: 2014-12-31": func(r *rig) { r.add(on(1, 0, 1)) },
		"not sealed, or are damaged: 2014-12-30": func(r *rig) { r.remove(nameOf(0)) },
		"do not match their hash":                func(r *rig) { r.put(nameOf(2), flip(r.get(nameOf(2)), 20, 1)) },
		"not this archive's":                     func(r *rig) { r.put(sealName(1), sealedSample(t, ourKey).get(sealName(1))) },
	} {
		r, parent := sealedSample(t, ourKey), t.TempDir()
		spoil(r)
		_, err := Export(t.Context(), r.reader(), filepath.Join(parent, "out"), "contoso", date(0), date(3), nil)
		assert.ErrorContains(t, err, want)
		left, _ := os.ReadDir(parent)
		assert.Empty(t, left)
	}
	r := sealedSample(t, nil)
	for want, out := range map[string]string{"within the archive": r.Path("out"), "not an empty folder": filepath.Dir(r.Dir)} {
		_, err := Export(t.Context(), r.reader(), out, "contoso", date(0), date(3), nil)
		assert.ErrorContains(t, err, want)
	}
}

func TestSealsOfAKeyThatIsNoLongerInForceAreExported(t *testing.T) {
	r := newRig(t, nil)
	r.add(on(0, 0, 1))
	r.restart(ourKey)
	r.seal(0)
	r.restart(otherKey)
	r.add(on(5, 0, 1))
	assert.Empty(t, exportOf(t, r, 0, 0).faults(trusting(ourKey)))
}
