package verify

import (
	"encoding/base64"
	"slices"
	"time"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/scan"
)

// Report is what Run found.
type Report struct {
	OK     bool   `json:"ok"`
	Format int    `json:"format"`
	ID     string `json:"id"`
	// Export is set for an export, which has seals, and no chain or head.
	Export  bool   `json:"export,omitempty"`
	Head    string `json:"head"`
	Entries int64  `json:"entries"`
	// Keys holds, in base64, each key that the manifest names. Signed is whether
	// one is in force at every entry.
	Keys   []string `json:"keys"`
	Signed bool     `json:"signed"`
	// KeyPeriods is in order, and also has the periods with no key.
	KeyPeriods []KeyPeriod `json:"key_periods"`
	// Stamps counts the time stamps, whether or not their tokens were checked.
	Stamps int `json:"stamps"`
	// Files, Events and Bytes count data.
	Files  int   `json:"files"`
	Events int64 `json:"events"`
	Bytes  int64 `json:"bytes"`
	// KeptFrom is the day before which retention has removed files, or empty.
	KeptFrom string `json:"kept_from,omitempty"`
	// Unfinished names files that a write in progress, or a crash, has left so.
	// That write announces UnfinishedEvents, which Events leaves out.
	Unfinished       []string `json:"unfinished"`
	UnfinishedEvents int64    `json:"unfinished_events"`
	// Ignored names the system files, such as .DS_Store, which are never read.
	Ignored []string         `json:"ignored"`
	Repairs []archive.Repair `json:"repairs"`
	Faults  []archive.Fault  `json:"faults"`
	// Exceptions are no faults. They fail only a policy that asks for a complete archive.
	Exceptions []Exception    `json:"exceptions"`
	Tenants    []TenantReport `json:"tenants"`
	// Archives is nil unless a parent folder was checked. It then has what ID, Head and KeptFrom would say.
	Archives []ArchiveReport `json:"archives,omitzero"`
}

// KeyPeriod is a run of entries under one key, or in an export a run of sealed days.
type KeyPeriod struct {
	// Key is in base64, or empty for none.
	Key  string    `json:"key"`
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Endorsed is whether handovers link the key with that of the period before.
	Endorsed bool `json:"endorsed"`
	// Retired is when the key endorsed its successor, or zero.
	Retired time.Time `json:"retired,omitzero"`
}

// newReport has all that needs no look at the days.
func newReport(found *scan.Result) Report {
	r := Report{
		Format: found.Format, ID: found.ID, Export: found.Export != nil, Head: found.Head, Entries: found.Entries,
		Keys: []string{}, Signed: len(found.Keys) > 0, KeyPeriods: []KeyPeriod{}, Stamps: len(found.Stamps),
		Unfinished: append([]string{}, found.Unfinished...), UnfinishedEvents: found.UnfinishedEvents,
		Ignored: append([]string{}, found.Ignored...), Repairs: append([]archive.Repair{}, found.Repairs...),
		Faults: append([]archive.Fault{}, found.Faults...), Tenants: []TenantReport{},
	}
	for _, period := range found.Keys {
		shown := KeyPeriod{Key: base64.StdEncoding.EncodeToString(period.Key), From: period.From, To: period.To, Endorsed: period.Endorsed}
		if handover := found.Handovers.From(period.Key); handover != nil {
			shown.Retired = handover.Time
		}
		r.KeyPeriods = append(r.KeyPeriods, shown)
		if len(period.Key) == 0 {
			r.Signed = false
		} else {
			r.Keys = appendNew(r.Keys, shown.Key)
		}
	}
	if !found.KeptFrom.IsZero() {
		r.KeptFrom = found.KeptFrom.Format(time.DateOnly)
	}
	return r
}

func (r *Report) addFault(file string, kind archive.FaultKind, detail string) {
	r.Faults = append(r.Faults, archive.Fault{File: file, Kind: kind, Detail: detail})
}

func appendNew(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// TenantReport is what the archive covers of one tenant's folder.
type TenantReport struct {
	Name string `json:"name"`
	// APIs and Filters are those that its current seals name.
	APIs    []string `json:"apis"`
	Filters []string `json:"filters"`
	// Days is in order, and lacks those of which the archive has nothing.
	Days []DayReport `json:"days"`
	// StampedMonths is empty unless the stamps were checked.
	StampedMonths []StampedMonth `json:"stamped_months,omitempty"`
}

// Condition is how much is known of a day.
type Condition string

// The conditions of a day.
const (
	Sealed   Condition = "sealed"
	Unsealed Condition = "unsealed"
	Faulty   Condition = "faulty"
)

// DayReport is one day of a tenant. Misdated records count for the day that they were filed under.
type DayReport struct {
	Day       time.Time `json:"day"`
	Condition Condition `json:"condition"`
	Events    int64     `json:"events"`
	// These are from its seal. GivenUp counts gaps.
	Records   int    `json:"records,omitempty"`
	AgedOut   int    `json:"aged_out,omitempty"`
	Withdrawn int    `json:"withdrawn,omitempty"`
	GivenUp   int    `json:"given_up,omitempty"`
	Elsewhere int    `json:"elsewhere,omitempty"`
	Filters   string `json:"filters,omitempty"`
	// Stamped is by when its seal provably existed. It is zero unless the stamps were checked.
	Stamped time.Time `json:"stamped,omitzero"`

	api string
}

// Count returns how many of its days are in the condition.
func (t TenantReport) Count(c Condition) (days int) {
	for _, d := range t.Days {
		if d.Condition == c {
			days++
		}
	}
	return days
}
