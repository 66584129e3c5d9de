package report

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"slices"

	"auditshipper/internal/archive"
	"auditshipper/internal/cli/display"
)

// keyLine words the period of one key.
type keyLine struct{ Name, Fingerprint, Text string }

// keyPeriods is empty where nothing was ever signed.
func (p Page) keyPeriods() (lines []keyLine) {
	if len(p.Keys) == 0 {
		return nil
	}
	for _, period := range p.KeyPeriods {
		text := fmt.Sprintf("from %s to %s", display.Time(period.From), display.Time(period.To))
		if p.Export {
			text = "for the days " + archive.DayRange{First: period.From, Last: period.To}.String()
		}
		if period.Endorsed && !p.Export {
			text += ", endorsed by the key before it"
		}
		if !period.Retired.IsZero() {
			text += ", retired on " + display.Time(period.Retired)
		}
		line := keyLine{Name: "unsigned", Fingerprint: archive.Fingerprint(period.Key), Text: text}
		if line.Fingerprint != "" {
			line.Name = "key " + line.Fingerprint
		}
		lines = append(lines, line)
	}
	return lines
}

// restsOnHandover reports whether a key has signed that is not among the given ones.
func (p Page) restsOnHandover() bool {
	return slices.ContainsFunc(p.Keys, func(key string) bool {
		return !slices.ContainsFunc(p.Policy.Keys, func(given ed25519.PublicKey) bool { return base64.StdEncoding.EncodeToString(given) == key })
	})
}

func (p Page) stampedDays() (days int) {
	for _, tenant := range p.Tenants {
		for _, month := range tenant.StampedMonths {
			days += month.Days
		}
	}
	return days
}

// stampClaim is the verdict's sentence on time stamps, or empty.
func (p Page) stampClaim() string {
	switch {
	case p.Policy.CheckToken == nil && p.Stamps == 0:
		return ""
	case p.Policy.CheckToken == nil:
		return "It has time stamps; add --tsa-root to check them"
	case p.stampedDays() == 0:
		return "No day is sealed, so no time stamp was checked"
	case p.Policy.Sealed != nil:
		return "Each of those days has a time stamp from the given authority"
	}
	return "Each sealed day has a time stamp from the given authority"
}
