package reader

import (
	"crypto/ed25519"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
)

func commonBodies(t *testing.T) (bodies [][]byte) {
	at, sum := time.Date(2026, 3, 1, 8, 0, 0, 0, time.UTC), archive.HexSum(nil)
	for _, e := range []archive.Entry{
		{Seq: 3, Prev: sum, Time: at, Op: archive.OpCommit},
		{Seq: 20, Prev: sum, Time: at, Op: archive.OpAppend, Format: archive.BaseFormat, Frames: []archive.Frame{
			{File: "contoso/2026/03/2026-03-01.jsonl.zst", Offset: 99999999, Length: 160, Events: 2, SHA256: sum},
			{File: "tenants.d/2026-03.txt", Length: 16, SHA256: sum},
		}},
	} {
		line, err := json.Marshal(e)
		require.NoError(t, err)
		bodies = append(bodies, line[:len(line)-1])
	}
	return bodies
}

// mutated changes, drops or adds a few pieces of JSON.
func mutated(random *rand.Rand, text []byte) []byte {
	pieces := strings.Fields(`0 1 9999999999 - . e A g " \ \u0041 { } [ ] , : = + / é null },{ }] ,"events":1 ,"format":3 ,"format":4 ,"frames":[{ ,"op":"key" ,"sig":"`)
	pieces = append(pieces, "", "", "", " ", "\n", "\xff")
	text = slices.Clone(text)
	for range 1 + random.IntN(2) {
		at := random.IntN(len(text) + 1)
		text = slices.Replace(text, at, min(at+random.IntN(2), len(text)), []byte(pieces[random.IntN(len(pieces))])...)
	}
	return text
}

func TestFastPathReadsEntriesAsEncodingJSONDoes(t *testing.T) {
	random, parseFast := rand.New(rand.NewPCG(1, 2)), NewFastPath()
	for _, body := range commonBodies(t) {
		require.True(t, parseFast(new(archive.Entry), body), "%s", body)
		taken := 0
		for range 20000 {
			var got, want archive.Entry
			text := mutated(random, body)
			if parseFast(&got, text) {
				taken++
				require.NoError(t, json.Unmarshal(append(text, '}'), &want), "%s", text)
			}
			for i, f := range want.Frames {
				if target, named := archive.ParseName(f.File); named {
					want.Frames[i].Target = target
				}
			}
			require.Equal(t, want, got, "%s", text)
		}
		assert.Greater(t, taken, 1000)
	}
}

// BenchmarkEntry compares the two parsers with the check of a signature, which
// the verifier makes for every entry of a signed archive.
func BenchmarkEntry(b *testing.B) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(b, err)
	sum := archive.HexSum(nil)
	entry := archive.Entry{Seq: 20, Prev: sum, Time: time.Now().UTC().Truncate(time.Second), Op: archive.OpAppend, Format: archive.BaseFormat, Frames: []archive.Frame{
		{File: "contoso/2026/03/2026-03-01.jsonl.zst", Offset: 9000, Length: 160, Events: 1, SHA256: sum},
	}}
	line, err := entry.Sign(private)
	require.NoError(b, err)
	for name, fast := range map[string]archive.FastPath{"encoding-json": nil, "fast-path": NewFastPath()} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				_, err = archive.ParseEntryWith(line[:len(line)-1], fast)
			}
			require.NoError(b, err)
		})
	}
	b.Run("signature", func(b *testing.B) {
		for b.Loop() {
			if !entry.SignedBy(public) {
				b.Fatal("the signature is false")
			}
		}
	})
}
