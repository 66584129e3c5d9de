// Package evidence_test holds every command that reads an archive to one verdict.
//
// Each file in testdata is a test vector: a small archive or export, and what
// verify must say of it. The vectors are stored, so that a change to the writer
// cannot change them. recipes_test.go adds new ones.
package evidence_test

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/archive/archivetest"
	"auditshipper/internal/platform/bucket/buckettest"
	"auditshipper/test/harness"
)

func TestMain(m *testing.M) { os.Exit(harness.Main(m)) }

// vector is the content of a file in testdata.
type vector struct {
	About string `json:"about"`
	// These are what the auditor gives: public keys, a head, and a tenant's days that must be sealed.
	Keys     [][]byte `json:"keys,omitempty"`
	Head     string   `json:"head,omitempty"`
	Tenant   string   `json:"tenant"`
	FirstDay string   `json:"first_day"`
	LastDay  string   `json:"last_day"`
	// Root holds the root certificates of time-stamping authorities in PEM, if the auditor asks for stamps.
	Root string `json:"tsa_root,omitempty"`

	// Faults holds the kind and the file of each fault, and Exceptions the kinds of exception.
	Faults     []string `json:"faults"`
	Exceptions []string `json:"exceptions"`
	// StampFaults follow Faults where Root is given. They keep no command from reading the days.
	StampFaults []string `json:"stamp_faults,omitempty"`
	// Events is how many a search of those days prints.
	Events int `json:"events"`

	// The folder's files are in Text, or in Binary as base64.
	Text   map[string]string `json:"text"`
	Binary map[string][]byte `json:"binary"`
}

const (
	notSealed = "not sealed"
	// unreadable stands in Faults for a folder on which verify gives an error, and no report.
	unreadable = "unreadable"
)

func (v vector) files() map[string]string {
	files := map[string]string{}
	for name, content := range v.Text {
		files[name] = content
	}
	for name, content := range v.Binary {
		files[name] = string(content)
	}
	return files
}

func (v vector) hasFault(prefixes ...string) bool {
	return slices.ContainsFunc(v.Faults, func(fault string) bool {
		return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(fault, prefix) })
	})
}

// isDamaged reports whether it has a fault other than an unsealed day.
func (v vector) isDamaged() bool {
	return slices.ContainsFunc(v.Faults, func(fault string) bool { return !strings.HasPrefix(fault, notSealed) })
}

// hasDamagedDays leaves out what lies outside the tenant's folder, which only a check of the whole archive sees.
func (v vector) hasDamagedDays() bool {
	return v.isDamaged() && !v.hasFault("planted .") && !v.hasDamagedStamp()
}

func (v vector) hasDamagedStamp() bool { return v.hasFault("planted stamps.d", "changed stamps.d") }

func (v vector) allFaults() []string { return append(slices.Clone(v.Faults), v.StampFaults...) }

func (v vector) isExport() bool { return v.Text["export.json"] != "" }

func exitCode(fails bool) int {
	if fails {
		return 1
	}
	return 0
}

func TestEveryCommandGivesEachVectorItsVerdict(t *testing.T) {
	harness.Slow(t)
	paths, err := filepath.Glob("testdata/*.json")
	require.NoError(t, err)
	require.Len(t, paths, len(recipes))
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".json"), func(t *testing.T) {
			t.Parallel()
			c := newTrial(t, path)
			c.verifyBySpecification()
			c.verify()
			c.search()
			c.export()
			c.replay()
			if !c.isExport() {
				c.restore()
				c.repair()
			}
		})
	}
}

// trial is one vector, laid out in a folder.
type trial struct {
	*testing.T
	vector
	rig *harness.Rig
	dir string
	// trust, root and days are the flags that the vector asks for.
	trust, root, days []string
}

func newTrial(t *testing.T, path string) *trial {
	c := &trial{T: t, rig: harness.New(t, simulator.Behaviour{})}
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(content, &c.vector))
	c.dir = c.rig.Path("evidence")
	folder := archivetest.NewRigIn(t, nil, c.dir, nil)
	for name, content := range c.files() {
		folder.Put(name, content)
	}
	var keys []byte
	for _, key := range c.Keys {
		der, err := x509.MarshalPKIXPublicKey(publicKey(key))
		require.NoError(t, err)
		keys = append(keys, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})...)
	}
	if keys != nil {
		c.trust = []string{"--public-key", c.rig.Path(c.rig.WriteFile("keys.pub", keys))}
	}
	if c.Head != "" {
		c.trust = append(c.trust, "--head", c.Head)
	}
	if c.Root != "" {
		c.root = []string{"--tsa-root", c.rig.Path(c.rig.WriteFile("tsa-root.pem", []byte(c.Root)))}
	}
	last, err := time.Parse(time.DateOnly, c.LastDay)
	require.NoError(t, err)
	c.days = []string{"--tenant", c.Tenant, "--from", c.FirstDay, "--to", last.AddDate(0, 0, 1).Format(time.DateOnly)}
	return c
}

func (c *trial) run(args ...string) harness.Result {
	return harness.Run(c.T, slices.Concat(args, c.trust, c.days)...)
}

func (c *trial) verifyBySpecification() {
	found, err := verifyBySpecification(c.files(), c.Keys, c.Head)
	require.Equal(c, c.isDamaged(), err != nil, "the verifier that follows the format's page says: %v", err)
	if err == nil {
		assert.Equal(c, !c.hasFault(notSealed), found.isSealed(c.Tenant, c.FirstDay, c.LastDay))
	}
	if _, lacking := exec.LookPath("openssl"); err == nil && c.Root != "" && (lacking == nil || harness.ServersRequired()) {
		assert.Equal(c, len(c.StampFaults) == 0, found.isStamped(c.T, c.Tenant, c.Root))
	}
}

// verdictOf returns the faults and the exceptions in the output of verify --json, as a vector has them.
func verdictOf(t *testing.T, result harness.Result) (faults, exceptions []string) {
	faults, exceptions = []string{}, []string{}
	if result.Stdout == "" {
		return append(faults, unreadable), exceptions
	}
	var report struct{ Faults, Exceptions []struct{ Kind, File string } }
	require.NoError(t, json.Unmarshal([]byte(result.Stdout), &report))
	for _, fault := range report.Faults {
		faults = append(faults, fault.Kind+" "+fault.File)
	}
	for _, exception := range report.Exceptions {
		exceptions = append(exceptions, exception.Kind)
	}
	return faults, exceptions
}

func (c *trial) verify() {
	verify := func(flags ...string) harness.Result {
		return c.run(slices.Concat([]string{"verify", c.dir}, flags, c.root)...)
	}
	faults, exceptions := verdictOf(c.T, verify("--json").RequireExit(exitCode(len(c.allFaults()) > 0)))
	assert.Equal(c, c.allFaults(), faults)
	assert.Equal(c, c.Exceptions, exceptions)
	if c.hasFault(unreadable) {
		return
	}
	text := verify("--complete", "--html", c.rig.Path("page.html")).RequireExit(exitCode(len(c.allFaults())+len(c.Exceptions) > 0)).Stdout
	lines, page := slices.Collect(strings.Lines(text)), string(c.rig.ReadFile("page.html"))
	verdict, _, _ := strings.Cut(page, `<table class="facts">`)
	for _, kind := range c.Exceptions {
		assert.Contains(c, lines[len(lines)-1], kind)
		assert.Contains(c, verdict, "<code>"+kind+"</code>")
	}
	assert.Equal(c, len(c.allFaults())+len(c.Exceptions) == 0, strings.Contains(verdict, "✓ OK"))
	assert.Less(c, len(text)+len(page), 64<<10)
	assert.NotContains(c, text+page, otherTenant)
}

func (c *trial) search() {
	result := c.run("search", c.dir, "--json").RequireExit(exitCode(c.hasDamagedDays()))
	assert.Equal(c, c.Events, strings.Count(result.Stdout, "\n"))
	assert.NotContains(c, result.Stdout, forger)
}

func (c *trial) export() {
	out := c.rig.Path("out")
	fails := c.hasDamagedDays() || c.hasDamagedStamp() || c.hasFault(notSealed) || slices.Contains(c.Exceptions, "id_change")
	c.run("export", c.dir, out).RequireExit(exitCode(fails))
	if fails {
		assert.NoDirExists(c, out)
		return
	}
	keysOnly := c.trust[:min(len(c.trust), 2*len(c.Keys), 2)]
	harness.Run(c.T, slices.Concat([]string{"verify", out}, keysOnly, c.root, c.days[2:])...).RequireExit(exitCode(len(c.StampFaults) > 0))
	_, err := verifyBySpecification(harness.FolderContent(c.T, out), c.Keys, "")
	assert.NoError(c, err)
}

func (c *trial) replay() {
	replay := func(flags ...string) (sent string) {
		c.rig.Run(slices.Concat([]string{"replay", c.dir, "--sink", "local"}, flags, c.trust, c.days)...).RequireExit(exitCode(c.hasDamagedDays()))
		content, _ := os.ReadFile(c.rig.Path(harness.OutputFile)) // A sink that has got nothing has no file.
		return string(content)
	}
	sent := replay()
	if c.hasDamagedDays() {
		assert.Empty(c, sent)
		sent = replay("--skip-damaged")
	}
	assert.Equal(c, c.Events, strings.Count(sent, "\n"))
	assert.NotContains(c, sent, forger)
}

// restore puts the archive into a bucket as one piece, and reads it from there.
func (c *trial) restore() {
	// A mirror holds only finished changes, and only bytes that the manifest lists.
	if c.hasFault("planted", "extended") || strings.Contains(c.About, "crash") {
		return
	}
	s3, files := buckettest.StartS3(c.T, 30), c.files()
	var data []byte
	var last specEntry
	for line := range strings.Lines(files["manifest.jsonl"]) {
		last = specEntry{}
		require.NoError(c, json.Unmarshal([]byte(line), &last))
		for _, f := range last.Frames {
			if content := files[f.File]; len(content) >= f.Offset+f.Length {
				data = fmt.Appendf(data, "%s %d %d\n%s", f.File, f.Offset, f.Length, content[f.Offset:f.Offset+f.Length])
			}
		}
	}
	s3.Add("manifest/000000000001.jsonl", []byte(files["manifest.jsonl"]))
	s3.Add(fmt.Sprintf("data/000000000001-%012d-%.16s.frames", last.Seq, last.Hash), data)
	run := func(args ...string) harness.Result {
		command := harness.Command(c.T, append(args, c.trust...)...)
		command.Env = append(command.Env, "AWS_ENDPOINT_URL="+s3.URL, "AWS_ACCESS_KEY_ID="+buckettest.AccessKey, "AWS_SECRET_ACCESS_KEY="+buckettest.Secret)
		return harness.Launch(c.T, command).Wait()
	}
	url := "s3://" + buckettest.Name
	run("restore", url, c.rig.Path("restored")).RequireExit(exitCode(c.isDamaged()))
	result := run(slices.Concat([]string{"verify", url}, c.root, c.days)...).RequireExit(exitCode(len(c.allFaults()) > 0))
	assert.NotContains(c, result.Stdout, otherTenant)
}

// repair comes last, since it changes the folder.
func (c *trial) repair() {
	settings := ""
	if strings.Contains(c.Text["manifest.jsonl"], `"sig"`) {
		der, err := x509.MarshalPKCS8PrivateKey(archivetest.OurKey)
		require.NoError(c, err)
		settings = ", signing_key_file: " + c.rig.WriteFile("our.key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	}
	c.rig.AddSink("{name: vault, type: archive, path: evidence%s}", settings)
	result := c.rig.Run(append([]string{"repair", "--sink", "vault"}, c.trust...)...)
	assert.Equal(c, !c.isDamaged(), strings.Contains(result.Stdout, "nothing needed repair"), result.Output())
	// Whatever it has done, the verifier must agree with its verdict, and it must have signed nothing forged.
	harness.Run(c.T, append([]string{"verify", c.dir}, c.trust...)...).RequireExit(result.Code)
	assert.NotContains(c, c.run("search", c.dir, "--json").Stdout, forger)
}
