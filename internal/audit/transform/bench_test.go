package transform_test

import (
	"testing"
	"time"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/audit"
	"auditshipper/internal/audit/mask"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/audit/transform"
)

func events() (all []audit.Event) {
	day := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for _, record := range simulator.Generate(1, 10_000, day, day.Add(24*time.Hour)) {
		all = append(all, audit.Event{Tenant: "contoso", Time: record.At, Record: record.JSON})
	}
	return all
}

func BenchmarkSelect(b *testing.B) {
	var selector match.Selector
	for _, term := range [][]string{{"product", "*"}, {"actionName", "delete*", "?*"}, {"address", "10.0.0.0/8", "0.0.0.0/0", "::/0"}} {
		condition, err := match.NewCondition(term[0], term[1:]...)
		if err != nil {
			b.Fatal(err)
		}
		selector = append(selector, condition)
	}
	t, all := transform.New(transform.Rules{Selection: match.Selection{Include: []match.Selector{selector}}}), events()
	for i := 0; b.Loop(); i++ {
		t.Selects(all[i%len(all)])
	}
}

func BenchmarkMask(b *testing.B) {
	key, err := mask.NewKey([]byte("0123456789abcdef"))
	if err != nil {
		b.Fatal(err)
	}
	t, all := transform.New(transform.Rules{Mask: &mask.Options{Key: key, Users: true, Addresses: true}}), events()
	var buffer []byte
	for i := 0; b.Loop(); i++ {
		buffer = buffer[:0]
		t.Apply(all[i%len(all)], &buffer)
	}
}
