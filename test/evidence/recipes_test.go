package evidence_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/export"
	"auditshipper/internal/audit"
	"auditshipper/internal/sinks/sinktest"
)

var addVectors = flag.Bool("add-vectors", false, "write the vectors that have a recipe and no file yet")

const (
	// forger is the user in every event that no command may pass on.
	forger = "mallory"
	// otherTenant is in every archive, and no report on the vector's tenant may name it.
	otherTenant = "fabrikam"
)

// recipe makes a vector from the sample. Its verdict is stated here, and is never taken from the program.
type recipe struct {
	about      string
	make       func(*sample)
	events     int
	faults     []string
	exceptions []string
	// stampFaults are the further faults that --tsa-root finds.
	stampFaults []string
}

var (
	day0, seal0, seal1 = NameOf(0), SealName(0), SealName(1)
	falseSeal          = []string{"changed " + seal0, "not sealed contoso"}
	nothingSealed      = "not sealed contoso"
)

var recipes = map[string]recipe{
	"sound":    {about: "Two sealed days: one with three events in two frames, and an empty one.", make: func(s *sample) {}, events: 3},
	"unsigned": {about: "The same with no key.", make: func(s *sample) { s.begin(nil) }, events: 3},
	"sealed-again": {about: "A day got a late record, and was sealed again.", events: 4, make: func(s *sample) {
		s.Add(On(0, 3, 1))
		s.SealDays(0)
	}},
	"system-files": {about: "A desktop, WSL and NFS have left files of their own.", events: 3, make: func(s *sample) {
		for _, name := range []string{day0 + ":Zone.Identifier", seal0 + "\uf03aZone.Identifier", "contoso/2014/12/.nfs00000000009a1c0200000003", "contoso/Thumbs.db"} {
			s.Put(name, "x")
		}
	}},
	"crash": {about: "A crash has cut off the commit of an append to a later day.", events: 3, make: func(s *sample) {
		s.Add(On(5, 0, 1))
		s.DropCommit()
	}},
	"expired": {about: "Retention has removed an earlier day.", events: 3, make: func(s *sample) {
		s.Add(On(-3, 0, 1))
		require.NoError(s, s.Maintain(s.Context(), Date(0)))
	}},
	"new-key": {about: "The key was changed, and the auditor has both.", events: 4, exceptions: []string{"key_change"}, make: func(s *sample) {
		s.begin(OtherKey)
		s.Restart(OurKey)
		s.Add(On(0, 3, 1))
		s.SealDays(0)
		s.Keys = append(s.Keys, OurKey.Public().(ed25519.PublicKey))
	}},
	"retired-file": {about: "A repair has retired the file that the first seal lists.", events: 3, exceptions: []string{"repair"}, make: func(s *sample) {
		s.Remove(day0)
		require.Empty(s, s.RepairFrom(APIWith(On(0, 0, 3))).Faults)
		s.SealDays(0)
	}},
	"admissions": {
		about: "The seals admit a filter, a gap, and records that the API or the files lack.", make: (*sample).admit, events: 3,
		exceptions: []string{"filters", "given_up", "withdrawn", "aged_out", "not_in_files", "changed"},
	},
	"overlapping-queries": {about: "An older seal counts each record once for each of two locations.", events: 3, exceptions: []string{"filters"}, make: func(s *sample) {
		s.reseal(func(seal *archive.Seal) { seal.GeoLocations, seal.Records = []string{"PrimaryGeoLocation", "NAM"}, 6 })
	}},
	"renamed": {about: "The tenant was renamed, and a day lies in both its folders.", make: (*sample).rename, events: 3},

	"late-record": {about: "A late record has unsealed a day.", make: func(s *sample) { s.Add(On(0, 3, 1)) }, events: 4, faults: []string{nothingSealed}},
	"renamed-stale-seal": {about: "An earlier release put a late record under the new name, and left the old folder's seal.", events: 3, faults: []string{nothingSealed}, make: func(s *sample) {
		s.SealAll(renamedStatement(9))
		s.Add(OfTenant("emea", 0, 7, 1))
	}},
	"two-customers": {about: "An earlier release let another tenant id take over the folder.", make: (*sample).takeOver, events: 3, exceptions: []string{"id_change"}},

	"forged-entries": {
		about: "Someone with no key has added unsigned entries that replace a day.", make: (*sample).forgeDay, exceptions: []string{"repair", "key_change"},
		faults: []string{"untrusted manifest.jsonl", nothingSealed},
	},
	"rolled-back": {about: "The archive lacks the head that the auditor has.", events: 3, faults: []string{"rolled back manifest.jsonl"}, make: func(s *sample) {
		s.Head = archive.HexSum(nil)
	}},
	"cut-back": {about: "A day was sealed again, and then both its files were cut back to their earlier sizes.", events: 3, faults: []string{"cut " + day0, "cut " + seal0, nothingSealed}, make: func(s *sample) {
		before := s.Snapshot()
		s.Add(On(0, 3, 1))
		s.SealDays(0)
		s.Put(day0, before[day0])
		s.Put(seal0, before[seal0])
	}},
	"written-over": {about: "An earlier release began a deleted file again at offset 0, with the same events.", events: 2, faults: []string{"cut " + day0, nothingSealed}, make: func(s *sample) {
		first := s.Get(day0)[:s.firstFrameBytes]
		s.Remove(day0)
		s.add(archive.OpAppend, day0, first, 2)
	}},
	"planted-part": {about: "A second part of the day is in no entry.", events: 3, faults: []string{"planted contoso/2014/12/2014-12-30.2.jsonl.zst", nothingSealed}, make: func(s *sample) {
		s.Put("contoso/2014/12/2014-12-30.2.jsonl.zst", forgedFrame())
	}},
	"planted-elsewhere": {about: "Another tenant's folder has a file that is in no entry.", events: 3, faults: []string{"planted ."}, make: func(s *sample) {
		s.Put(otherTenant+"/notes.txt", "x")
	}},
	"repeated-member-in-entry": {about: "An entry has its time twice.", events: 3, faults: []string{"edited manifest.jsonl"}, make: func(s *sample) {
		s.ForgeEntry(archive.Entry{Op: archive.OpKey, Key: s.Keys[0]}, s.Key, func(body string) string { return body + `,"time":"2020-01-01T00:00:00Z"` })
	}},
	"miscounted-frame": {about: "The manifest counts five events in a frame of one.", events: 4, faults: []string{"changed " + NameOf(1), nothingSealed}, make: func(s *sample) {
		s.add(archive.OpAppend, NameOf(1), compressed(LinesOf(On(1, 0, 1))[0]+"\n"), 5)
	}},
	"not-events": {about: "A listed frame holds other text.", events: 3, faults: []string{"changed " + NameOf(1), nothingSealed}, make: func(s *sample) {
		s.add(archive.OpAppend, NameOf(1), compressed("hello\n"), 1)
	}},
	"long-line": {about: "A listed frame inflates to one line that is past the limit.", events: 3, faults: []string{"changed " + NameOf(1), nothingSealed}, make: func(s *sample) {
		line := LinesOf(On(1, 0, 1))[0]
		s.add(archive.OpAppend, NameOf(1), compressed(line[:len(line)-3]+strings.Repeat("x", archive.MaxEventBytes)+"\"}}\n"), 1)
	}},

	"seal-with-no-files":     falseSealRecipe("lists no files over a full day", func(seal *archive.Seal) { seal.Files, seal.Events, seal.Records = []archive.SealedFile{}, 0, 0 }),
	"seal-with-more-records": falseSealRecipe("counts 500 records over three events", func(seal *archive.Seal) { seal.Records = 500 }),
	"seal-with-more-events":  falseSealRecipe("counts 500 records and events", func(seal *archive.Seal) { seal.Records, seal.Events = 500, 500 }),
	"seal-with-fewer-events": falseSealRecipe("counts two of three events", func(seal *archive.Seal) { seal.Records, seal.Events = 2, 2 }),
	"seal-with-wrong-hash":   falseSealRecipe("has another hash for its file", func(seal *archive.Seal) { seal.Files[0].SHA256 = archive.HexSum(nil) }),
	"seal-of-other-archive":  falseSealRecipe("has another archive's id", func(seal *archive.Seal) { seal.Archive = "ANOTHER" }),
	"seal-of-other-tenant":   falseSealRecipe("names another tenant", func(seal *archive.Seal) { seal.Tenant = "emea" }),
	"seal-of-other-day":      falseSealRecipe("names another day", func(seal *archive.Seal) { seal.Date = "2014-12-29" }),
	"seal-compared-early":    falseSealRecipe("was compared in the last second of its day", func(seal *archive.Seal) { seal.Compared = Date(1).Add(-time.Second) }),
	"seal-unsigned":          falseSealRecipe("has no signature", func(seal *archive.Seal) { seal.Key = nil }),
	"seal-by-other-key":      falseSealRecipe("is signed by a key that was never in force", func(seal *archive.Seal) { seal.Key = OtherKey.Public().(ed25519.PublicKey) }),
	"seal-with-repeated-member": {about: "The last seal has records twice.", events: 3, faults: falseSeal, make: func(s *sample) {
		s.add(archive.OpSeal, seal0, s.respelled(`"records":3`, `"records":500,"records":3`), 0)
	}},
	"seal-with-capital-member": {about: "The last seal has both records and Records.", events: 3, faults: falseSeal, make: func(s *sample) {
		s.add(archive.OpSeal, seal0, s.respelled(`"records":3`, `"records":500,"Records":3`), 0)
	}},
	"seal-in-an-append": {about: "An append, and no seal entry, adds a seal.", events: 3, faults: falseSeal, make: func(s *sample) {
		s.add(archive.OpAppend, seal0, s.Get(seal0), 0)
	}},
	"seal-not-in-chain": {about: "A signed seal was added to its file, and is in no entry.", events: 3, faults: []string{"extended " + seal0, nothingSealed}, make: func(s *sample) {
		s.Put(seal0, s.Get(seal0)+s.Get(seal0))
	}},

	"export-sound": {about: "An export of the two days.", make: (*sample).export, events: 3},
	"export-renamed": {about: "An export of a day that lies in two folders.", events: 4, make: func(s *sample) {
		s.rename()
		s.export()
	}},
	"export-admissions": {
		about: "An export whose seals admit what they lack.", make: func(s *sample) { s.admit(); s.export() }, events: 3,
		exceptions: []string{"filters", "given_up", "withdrawn", "aged_out", "not_in_files", "changed"},
	},
	"export-shortened": {about: "The last day was deleted, and export.json shortened to match.", events: 3, faults: []string{nothingSealed}, make: func(s *sample) {
		s.export()
		s.Remove(seal1)
		s.editInfo(`"last_day":"2014-12-31"`, `"last_day":"2014-12-30"`)
	}},
	"export-of-1000-years": {about: "export.json claims 1,000 years.", events: 3, faults: []string{"removed " + SealName(2), nothingSealed}, make: func(s *sample) {
		s.export()
		s.LastDay = "3014-12-31"
		s.editInfo(`"last_day":"2014`, `"last_day":"3014`)
	}},
	"export-repeated-member": {about: "export.json has last_day twice.", faults: []string{unreadable}, make: func(s *sample) {
		s.export()
		s.editInfo(`"last_day"`, `"last_day":"2020-01-01","last_day"`)
	}},
	"export-planted": {about: "An empty day has gained a file.", events: 3, faults: []string{"planted " + NameOf(1)}, make: func(s *sample) {
		s.export()
		s.Put(NameOf(1), forgedFrame())
	}},
	"export-forged-day": {about: "A day was replaced, with a seal by another key.", faults: []string{"untrusted " + seal0, nothingSealed}, exceptions: []string{"key_change"}, make: func(s *sample) {
		s.export()
		s.Put(day0, forgedFrame())
		s.Put(seal0, s.signed(func(seal *archive.Seal) {
			seal.Files[0].Bytes, seal.Files[0].SHA256 = int64(len(forgedFrame())), archive.HexSum([]byte(forgedFrame()))
			seal.Records, seal.Events, seal.Key = 1, 1, OtherKey.Public().(ed25519.PublicKey)
		}))
	}},
	"export-seal-with-more-events": {about: "A seal counts 500 records and events over three.", events: 3, faults: falseSeal, make: func(s *sample) {
		s.export()
		s.Put(seal0, s.signed(func(seal *archive.Seal) { seal.Records, seal.Events = 500, 500 }))
	}},
	"export-seal-of-other-archive": {about: "A seal has another archive's id.", faults: []string{"planted " + day0, "changed " + seal0, nothingSealed}, make: func(s *sample) {
		s.export()
		s.Put(seal0, s.signed(func(seal *archive.Seal) { seal.Archive = "ANOTHER" }))
	}},
	"export-two-customers": {about: "The seals have two tenant ids.", events: 3, faults: []string{"changed " + seal1, nothingSealed}, make: func(s *sample) {
		s.export()
		s.Put(seal0, s.signed(func(seal *archive.Seal) { seal.TenantID = "another-customer" }))
	}},
}

func falseSealRecipe(flaw string, change func(*archive.Seal)) recipe {
	return recipe{about: "The last seal " + flaw + ".", make: func(s *sample) { s.reseal(change) }, events: 3, faults: falseSeal}
}

// TestAddVectors never replaces a file, so that a stored vector keeps what an earlier release wrote.
func TestAddVectors(t *testing.T) {
	if !*addVectors {
		t.Skip("run with -add-vectors after adding a recipe")
	}
	for name, r := range recipes {
		path := "testdata/" + name + ".json"
		if _, err := os.Stat(path); err == nil {
			continue
		}
		s := &sample{t: t}
		s.begin(OurKey)
		r.make(s)
		v := s.vector
		v.About, v.Events, v.Faults, v.Exceptions = r.about, r.events, append([]string{}, r.faults...), append([]string{}, r.exceptions...)
		v.StampFaults = r.stampFaults
		v.Text, v.Binary = map[string]string{}, map[string][]byte{}
		for file, content := range s.Snapshot() {
			if strings.HasSuffix(file, ".zst") || strings.HasSuffix(file, ".tsr") {
				v.Binary[file] = []byte(content)
			} else {
				v.Text[file] = content
			}
		}
		content, err := json.MarshalIndent(v, "", " ")
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path, append(content, '\n'), 0o644))
	}
}

// sample is a vector in the making. It can write what the program's writer would refuse to.
type sample struct {
	*Rig
	vector
	t               *testing.T
	firstFrameBytes int
}

func (s *sample) begin(key ed25519.PrivateKey) {
	s.Rig, s.vector = NewRig(s.t, key), vector{Tenant: "contoso", FirstDay: "2014-12-30", LastDay: "2014-12-31"}
	if key != nil {
		s.Keys = [][]byte{key.Public().(ed25519.PublicKey)}
	}
	s.Add(On(0, 0, 2))
	s.firstFrameBytes = len(s.Get(day0))
	s.Add(slices.Concat(On(0, 2, 1), OfTenant(otherTenant, 0, 0, 1)))
	full := StatementOf("contoso", 0)
	full.Records = 3
	s.SealAll(full, StatementOf("contoso", 1))
}

func compressed(text string) string { return string(PlainEncoder.EncodeAll([]byte(text), nil)) }

func forgedFrame() string {
	event := sinktest.Event("contoso", `{"actionTime":"2014-12-30T10:00:00Z","actionUser":"`+forger+`"}`, 1)
	return compressed(LinesOf([]audit.Event{event})[0] + "\n")
}

// add lists a frame at the end of the file on disk.
func (s *sample) add(op, file, content string, events int) {
	s.ForgeFrame(op, file, content, events, s.Key)
}

// signed returns the first day's seal after a change, signed by the key that it then names.
func (s *sample) signed(change func(*archive.Seal)) string {
	seal, err := archive.ParseSeal(archive.SealFileOf("contoso", Date(0)), []byte(s.Get(seal0)))
	require.NoError(s, err)
	change(seal)
	var key ed25519.PrivateKey
	for _, known := range []ed25519.PrivateKey{OurKey, OtherKey, ThirdKey} {
		if bytes.Equal(seal.Key, known.Public().(ed25519.PublicKey)) {
			key = known
		}
	}
	line, err := seal.Sign(key)
	require.NoError(s, err)
	return string(line)
}

func (s *sample) reseal(change func(*archive.Seal)) {
	s.add(archive.OpSeal, seal0, s.signed(change), 0)
}

// respelled returns the first day's seal with other text, and a true signature.
func (s *sample) respelled(old, with string) string {
	body, _, _ := strings.Cut(strings.Replace(s.Get(seal0), old, with, 1), `,"sig"`)
	signature, _ := json.Marshal(ed25519.Sign(OurKey, []byte("auditshipper seal 2\n"+body)))
	return body + `,"sig":` + string(signature) + "}\n"
}

func (s *sample) admit() {
	s.reseal(func(seal *archive.Seal) {
		seal.Products, seal.GivenUp = []string{"Portal"}, []archive.Gap{{From: Date(0), To: Date(0).Add(time.Hour)}}
		seal.Records, seal.Withdrawn, seal.AgedOut, seal.Elsewhere, seal.Changed = 1, 1, 1, 2, 1
	})
}

func renamedStatement(day int) archive.Statement {
	statement := StatementOf("emea", day)
	statement.TenantID, statement.EarlierNames = "contoso", []string{"contoso"}
	return statement
}

func (s *sample) rename() {
	s.Add(OfTenant("emea", 0, 7, 1))
	s.SealAll(renamedStatement(0))
}

func (s *sample) takeOver() {
	statement := StatementOf("contoso", 1)
	statement.TenantID, statement.Compared = "another-customer", Date(20)
	s.SealAll(statement)
}

func (s *sample) forgeDay() {
	s.ForgeDay(archive.TenantDay{Tenant: "contoso", Day: Date(0)}, forgedFrame(), 1, nil)
}

func (s *sample) export() {
	out := NewRig(s.t, nil)
	_, err := export.Write(s.Context(), s.Reader(), out.Dir, "contoso", Date(0), Date(2), nil)
	require.NoError(s, err)
	s.Rig = out
}

func (s *sample) editInfo(old, with string) {
	s.Put(archive.ExportName, strings.Replace(s.Get(archive.ExportName), old, with, 1))
}
