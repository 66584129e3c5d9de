package evidence_test

import (
	"context"
	"crypto/ed25519"
	"maps"
	"os"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/timestamp/tsatest"
)

// These recipes are for stamps and handovers. In a handover, OtherKey signs first, and OurKey is its successor.

const (
	firstList, firstToken = "stamps.d/2014/12/2014-12-31.6.txt", "stamps.d/2014/12/2014-12-31.6.tsr"
	notStamped            = "not stamped contoso"
)

var proofRecipes = map[string]recipe{
	"stamped":           {about: "Both days were stamped nine days later. The authority's certificate has expired since.", make: (*sample).stamp, events: 3},
	"stamped-late":      {about: "The days were stamped 40 days later.", make: func(s *sample) { s.stampAt(Date(40)) }, events: 3, exceptions: []string{"late_stamp"}},
	"stamped-too-early": {about: "The second day was stamped before it had ended.", make: func(s *sample) { s.stampAt(Date(1)) }, events: 3, stampFaults: []string{"changed contoso"}},
	"stamp-missing":     {about: "The auditor asks for stamps, and there are none.", make: func(s *sample) { s.authorityAt(Date(9)) }, events: 3, stampFaults: []string{notStamped}},
	"stamp-of-older-seal": {about: "A stamped day was sealed again with another count.", events: 3, stampFaults: []string{notStamped}, make: func(s *sample) {
		s.stamp()
		s.reseal(func(seal *archive.Seal) { seal.Records = 2 })
	}},
	"stamp-of-other-authority": {about: "The token leads to another root.", events: 3, stampFaults: []string{"untrusted contoso"}, make: func(s *sample) {
		s.stamp()
		s.authorityAt(Date(9))
	}},
	"stamp-of-other-list": {about: "The token is true, and is for another list.", events: 3, stampFaults: []string{"untrusted contoso"}, make: func(s *sample) {
		authority := s.authorityAt(Date(9))
		s.StampAll(func(ctx context.Context, _ []byte) ([]byte, time.Time, error) {
			return authority.Stamp(ctx, []byte("other"))
		})
	}},
	"stamp-of-other-chain": {about: "The chain was rewritten, and has kept its stamp.", events: 3, faults: []string{"changed " + firstList}, stampFaults: []string{notStamped}, make: func(s *sample) {
		s.stamp()
		lines := s.ManifestLines()
		s.Put(archive.ManifestName, strings.Join(lines[:5], ""))
		for _, line := range lines[5:] {
			e, err := archive.ParseEntry([]byte(strings.TrimSpace(line)))
			require.NoError(s, err)
			s.ForgeEntry(*e, OurKey, func(body string) string { return body + `,"rewritten":true` })
		}
	}},
	"format-goes-down": {about: "An entry of format 2 follows a stamp.", events: 3, faults: []string{"edited manifest.jsonl"}, make: func(s *sample) {
		s.stamp()
		s.ForgeEntry(archive.Entry{Op: archive.OpKey, Key: s.Keys[0]}, OurKey, func(body string) string { return strings.Replace(body, `"format":3`, `"format":2`, 1) })
	}},

	"handover":            {about: "The key has endorsed a new one. The auditor has only the first.", make: (*sample).handOver, events: 4},
	"handover-newest-key": {about: "The same, but the auditor has only the new key.", make: func(s *sample) { s.handOver(); s.trust(OurKey) }, events: 4},
	"handover-cut-off": {
		about: "The chain was cut back to before the handover. The auditor has only the new key.", faults: []string{"untrusted manifest.jsonl", nothingSealed},
		make: func(s *sample) { s.begin(OtherKey); s.trust(OurKey) },
	},
	"handover-not-endorsed": {
		about: "A change of key claims an endorsement that is for another archive.", events: 3, make: func(s *sample) {
			s.begin(OtherKey)
			e := archive.Entry{Op: archive.OpKey, Key: publicOf(OurKey), Prev: s.Rig.Head()}
			e.Endorse("ANOTHER", OtherKey)
			s.ForgeEntry(e, OurKey, nil)
		},
		faults: []string{"edited manifest.jsonl", "untrusted manifest.jsonl"}, exceptions: []string{"key_change"},
	},
	"retired-key-returns": {
		about: "The retired key has rewritten a day. The auditor has both keys and a head.", make: func(s *sample) {
			s.handOver()
			s.trust(OtherKey, OurKey)
			s.Head = s.Rig.Head()
			s.ForgeDay(archive.TenantDay{Tenant: "contoso", Day: Date(0)}, forgedFrame(), 1, OtherKey)
		},
		faults: []string{"retired key manifest.jsonl", nothingSealed}, exceptions: []string{"repair", "key_change"},
	},

	"export-stamped":  {about: "An export with its stamp.", make: func(s *sample) { s.stamp(); s.export() }, events: 3},
	"export-handover": {about: "An export with seals of both keys. The auditor has only the first.", make: func(s *sample) { s.handOver(); s.export() }, events: 4},
	"export-handover-removed": {
		about: "An export of the old key's days has lost its handover. The auditor has only the new key.", make: func(s *sample) {
			s.exportAfterHandover()
			s.Remove(archive.HandoversName)
		},
		faults: []string{"untrusted " + seal0, "untrusted " + seal1, nothingSealed},
	},
	"export-before-handover": {about: "An export of days that the old key sealed in time.", make: (*sample).exportAfterHandover, events: 3},
	"export-retired-key": {
		about: "The retired key has sealed a day anew, and that seal has a true stamp from after the handover.", events: 3, stampFaults: []string{"retired key contoso"},
		make: func(s *sample) { s.exportAfterHandover(); s.resealInExport(OtherKey) },
	},
	"export-invented-predecessor": {
		about: "With the retired key, a handover to it was made up, from a key that is retired only later.",
		// The true handover contradicts that one, so nothing leads to the auditor's key.
		faults: []string{"untrusted " + seal0, "untrusted " + seal1, "retired key handovers.jsonl", nothingSealed},
		make: func(s *sample) {
			s.exportAfterHandover()
			e := archive.Entry{Seq: 2, Op: archive.OpKey, Format: 3, Key: publicOf(OtherKey), Time: time.Now().UTC().AddDate(1, 0, 0)}
			e.Endorse(s.Reader().ExportInfo.Archive, ThirdKey)
			line, err := e.Sign(OtherKey)
			require.NoError(s, err)
			s.Put(archive.HandoversName, string(line)+s.Get(archive.HandoversName))
			s.resealInExport(ThirdKey)
		},
	},
	"export-token-removed": {about: "A stamp has lost its token.", events: 3, faults: []string{"planted " + firstList}, stampFaults: []string{notStamped}, make: func(s *sample) {
		s.stamp()
		s.export()
		s.Remove(firstToken)
	}},
	"export-list-changed": {about: "A hash was added to a stamp's list.", events: 3, stampFaults: []string{"untrusted contoso"}, make: func(s *sample) {
		s.stamp()
		s.export()
		s.Put(firstList, s.Get(firstList)+archive.HexSum(nil)+"\n")
	}},
}

func init() { maps.Copy(recipes, proofRecipes) }

func publicOf(key ed25519.PrivateKey) []byte { return key.Public().(ed25519.PublicKey) }

func (s *sample) trust(keys ...ed25519.PrivateKey) {
	s.Keys = nil
	for _, key := range keys {
		s.Keys = append(s.Keys, publicOf(key))
	}
}

// authorityAt gives the auditor the root of a new authority, whose clock stands at that time.
func (s *sample) authorityAt(at time.Time) *tsatest.Authority {
	authority := tsatest.StandIn(s.t, func() time.Time { return at })
	root, err := os.ReadFile(authority.RootFile)
	require.NoError(s, err)
	s.Root = string(root)
	return authority
}

func (s *sample) stampAt(at time.Time) { s.StampAll(s.authorityAt(at).Stamp) }

func (s *sample) stamp() { s.stampAt(Date(9)) }

// handOver leaves the first day with a seal by the new key, and the second with one by the old.
func (s *sample) handOver() {
	s.begin(OtherKey)
	s.HandOver(OurKey)
	s.Add(On(0, 3, 1))
	s.SealDays(0)
}

func (s *sample) exportAfterHandover() {
	s.begin(OtherKey)
	s.stamp()
	s.HandOver(OurKey)
	s.export()
	s.trust(OurKey)
}

// resealInExport is what the thief of a key would do. The auditor trusts the authority that the thief uses too.
func (s *sample) resealInExport(key ed25519.PrivateKey) {
	s.Put(seal0, s.signed(func(seal *archive.Seal) { seal.Records, seal.Key = 2, publicOf(key) }))
	root, list := s.Root, archive.StampList(archive.HexSum(nil), []string{archive.HexSum([]byte(s.Get(seal0)))})
	token, _, err := s.authorityAt(time.Now().Add(time.Hour)).Stamp(s.Context(), list)
	require.NoError(s, err)
	listFile, tokenFile := archive.StampFilesOf(Date(0), 99)
	s.Put(listFile.Name(), string(list))
	s.Put(tokenFile.Name(), string(token))
	s.Root += root
}
