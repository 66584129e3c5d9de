package e2e_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

// The archive is signed, and has two tenants, an empty day, a day that was sealed
// twice, a repair, an expiry and misdated records. Never make these files again.
func TestArchiveAndExportOfFormat2OpenWhole(t *testing.T) {
	t.Parallel()
	const released = "testdata/format-2/"
	rig, files := harness.New(t, simulator.Behaviour{}), harness.FolderContent(t, released)
	copyFolder(t, released+vaultDir, rig.Path(vaultDir))
	copyFolder(t, released+"export", rig.Path("export"))
	key, head := rig.Path(rig.WriteFile("archive.pub", []byte(files["archive.pub"]))), strings.TrimSpace(files["head"])
	archived := harness.ParseEvents(t, []byte(files["archived.jsonl"]))
	require.Len(t, archived, 26)
	search := func(dir string) []harness.Event {
		return harness.ParseEvents(t, []byte(harness.Run(t, "search", rig.Path(dir), "--json").RequireExit(0).Stdout))
	}
	sealed := []string{"--strict", "--public-key", key, "--from", "2026-12-11", "--to", "2026-12-14"}

	assert.Contains(t, verifyVault(t, rig, append(sealed, "--head", head)...).RequireExit(0).Stdout, "repaired: contoso/2026/12/2026-12-11")
	assert.ElementsMatch(t, archived, search(vaultDir))
	harness.Run(t, append([]string{"verify", rig.Path("export")}, sealed...)...).RequireExit(0)
	assert.ElementsMatch(t, where(eventsOf("contoso", archived), func(e harness.Event) bool { return e.Time >= "2026-12-11" && e.Time < "2026-12-14" }), search("export"))

	addVault(rig, "signing_key_file: new.key")
	sealed = append(sealed, "--head", head, "--public-key", rig.WriteKeyPair("new"))
	rig.API.Add(recordAt(rig.Now, "after the release"))
	rig.Once()
	verifyVault(t, rig, sealed...).RequireExit(0)
	assert.Len(t, search(vaultDir), len(archived)+1)
}

const format3, format3FirstDay = "testdata/format-3/", "2026-12-20"

// The archive has two tenants, a handover, and a stamp by `openssl ts` from before it and after it.
// archive.pub is the retired key, and the authority's certificates have expired. Never make these files again.
func TestArchiveAndExportOfFormat3OpenWhole(t *testing.T) {
	t.Parallel()
	rig, files := harness.New(t, simulator.Behaviour{}), harness.FolderContent(t, format3)
	copyFolder(t, format3+vaultDir, rig.Path(vaultDir))
	copyFolder(t, format3+"export", rig.Path("export"))
	copied := func(name string) string { return rig.Path(rig.WriteFile(name, []byte(files[name]))) }
	key, head := copied("archive.pub"), strings.TrimSpace(files["head"])
	archived := harness.ParseEvents(t, []byte(files["archived.jsonl"]))
	require.Len(t, archived, 16)
	search := func(dir string, flags ...string) []harness.Event {
		result := harness.Run(t, append([]string{"search", rig.Path(dir), "--json"}, flags...)...)
		return harness.ParseEvents(t, []byte(result.RequireExit(0).Stdout))
	}
	stamped := []string{"--strict", "--public-key", key, "--tsa-root", copied("tsa-root.pem"), "--from", format3FirstDay, "--to", "2026-12-23"}

	for _, result := range []harness.Result{
		verifyVault(t, rig, append(stamped, "--complete", "--head", head)...),
		harness.Run(t, append([]string{"verify", rig.Path("export"), "--complete"}, stamped...)...),
	} {
		assert.Contains(t, result.RequireExit(0).Stdout, "stamped days in 2026-12 (3): existed by 2026-12-31T09:03:57Z")
		assert.Contains(t, result.Stdout, "retired on 2026-12-31T09:03:55Z")
	}
	assert.ElementsMatch(t, archived, search(vaultDir, "--public-key", key))
	exported := where(eventsOf("contoso", archived), func(e harness.Event) bool { return e.Time >= format3FirstDay && e.Time < "2026-12-23" })
	assert.ElementsMatch(t, exported, search("export", "--public-key", key))

	addVault(rig, "signing_key_file: new.key")
	stamped = append(stamped, "--head", head, "--public-key", rig.WriteKeyPair("new"))
	rig.API.Add(recordAt(rig.Now, "after the release"))
	rig.Once()
	verifyVault(t, rig, stamped...).RequireExit(0)
	assert.Len(t, search(vaultDir), len(archived)+1)
}
