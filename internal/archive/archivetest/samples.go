package archivetest

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/verify"
	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/sinks/sinktest"
)

var (
	OurKey   = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	OtherKey = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{2}, ed25519.SeedSize))
	ThirdKey = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{3}, ed25519.SeedSize))

	PlainEncoder, _ = zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1))
	PlainDecoder, _ = zstd.NewReader(nil)
)

// Date returns a day by its number. Day 2 begins a new month and year.
func Date(n int) time.Time { return time.Date(2014, time.December, 30+n, 0, 0, 0, 0, time.UTC) }

func NameOf(n int) string {
	return archive.File{Series: archive.Series{Tenant: sinktest.Tenant, Day: Date(n)}, Part: 1}.Name()
}

func SealName(n int) string { return archive.SealFileOf(sinktest.Tenant, Date(n)).Name() }

// On returns count events of a day, numbered from first.
func On(n, first, count int) []audit.Event { return OfTenant(sinktest.Tenant, n, first, count) }

func OfTenant(tenant string, n, first, count int) (events []audit.Event) {
	for i := first; i < first+count; i++ {
		at := Date(n).Add(time.Duration(i) * time.Second).Format(time.RFC3339)
		events = append(events, sinktest.Event(tenant, fmt.Sprintf(`{"actionTime":%q,"actionUser":"user%d"}`, at, i), 1))
	}
	return events
}

// Undated returns one event with no time of its own, as collected on a day.
func Undated(n int) []audit.Event {
	event := sinktest.Event(sinktest.Tenant, `{"actionName":"Sign In"}`, 1)
	event.Time = Date(n)
	return []audit.Event{event}
}

func FiledOn(n int, events []audit.Event) []audit.Event {
	for i := range events {
		events[i].Filed = Date(n).Add(time.Hour)
	}
	return events
}

func LinesOf(events []audit.Event) (lines []string) {
	for _, event := range events {
		lines = append(lines, string(format.JSON(nil, event)))
	}
	return lines
}

func Trusting(keys ...ed25519.PrivateKey) (p verify.Policy) {
	for _, key := range keys {
		p.Keys = append(p.Keys, key.Public().(ed25519.PublicKey))
	}
	return p
}

func Days(first, last int, tenants ...string) archive.Selection {
	return archive.Selection{From: Date(first), To: Date(last + 1), Tenants: tenants}
}

func SealedFrom(first, last int, tenants ...string) verify.Policy {
	s := Days(first, last, tenants...)
	return verify.Policy{Sealed: &s}
}

func StatementOf(tenant string, n int) archive.Statement {
	return archive.Statement{Tenant: tenant, TenantID: tenant, Day: Date(n), API: "https://graph-us.avepointonlineservices.com", Compared: Date(n + 8)}
}

func APIWith(events []audit.Event) writer.Sources {
	return writer.Sources{
		Collected: func(string, time.Time) (int, error) { return 0, nil },
		Fetch: func(context.Context, string, time.Time, time.Time) ([]audit.Event, error) {
			return slices.Clone(events), nil
		},
	}
}

// Sample has two tenants, and two frames in the file of day 0.
func Sample(t testing.TB, key ed25519.PrivateKey) *Rig {
	r := NewRig(t, key)
	r.Add(slices.Concat(On(0, 0, 2), On(2, 0, 2)), slices.Concat(On(0, 2, 2), OfTenant("Other", 0, 0, 1), Undated(1)))
	return r
}

// SealedSample has three sealed days of two tenants, with two frames in day 0, and none in day 1.
func SealedSample(t testing.TB, key ed25519.PrivateKey) *Rig {
	r := NewRig(t, key)
	r.Add(slices.Concat(On(0, 0, 2), On(2, 0, 2)), slices.Concat(On(0, 2, 2), OfTenant("Other", 0, 0, 1)))
	r.SealDays(0, 1, 2)
	r.SealAll(StatementOf("Other", 0), StatementOf("Other", 1), StatementOf("Other", 2))
	return r
}

func EachSigning(t *testing.T, test func(*testing.T, ed25519.PrivateKey)) {
	t.Run("unsigned", func(t *testing.T) { test(t, nil) })
	t.Run("signed", func(t *testing.T) { test(t, OurKey) })
}

func Flip(text string, at int, bits byte) string {
	changed := []byte(text)
	changed[at] ^= bits
	return string(changed)
}
