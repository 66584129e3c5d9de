package checkpoint

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"auditshipper/internal/audit"
)

// Departure says what belongs to a tenant that is to be forgotten. All names are in lower case.
type Departure struct {
	TenantID string
	// Names are those that only this tenant has had, and OtherNames those that only other tenants have had.
	Names      []string
	OtherNames map[string]bool
	// Words are what stands for this tenant alone in a text: its names, its id and its client id.
	Words []string

	// Archives are the folders of its own archives.
	Archives []string
	// Folders holds its folders in each shared archive, by the archive's folder. Retention may go on removing their days.
	Folders map[string][]string

	// Sinks have left the config and are named after the tenant. Each is removed, unless it has other tenants' events.
	Sinks []string
	// StoresApart holds the sinks whose interrupted batch may lose the tenant's events without harm to the others.
	StoresApart map[string]bool
}

// HasName reports whether this tenant has had the name, and no other has.
func (d *Departure) HasName(name string) bool { return slices.Contains(d.Names, strings.ToLower(name)) }

// eventOwner tells a departed tenant's events from those of others.
type eventOwner struct {
	*Departure
	counts   countTable
	scanners []*audit.Scanner
}

func (t *txn) newEventOwner(d *Departure) (eventOwner, error) {
	tenant, err := getJSON[Tenant](t.table(tenantsTable), d.TenantID)
	owner := eventOwner{Departure: d, counts: t.seenCounts(d.TenantID)}
	for _, identity := range tenant.Identities(d.TenantID) {
		owner.scanners = append(owner.scanners, identity.Scanner(nil))
	}
	return owner, err
}

// owns goes by the event's name where that is enough. A name can pass from one tenant
// to another, and then only the event's id tells, since the tenant's id went into it.
func (o eventOwner) owns(event *audit.Event) (bool, error) {
	if o.HasName(event.Tenant) {
		return true, nil
	}
	if o.OtherNames[strings.ToLower(event.Tenant)] {
		return false, nil
	}
	for _, scanner := range o.scanners {
		record, err := scanner.Reset(event.Record).Record()
		if err != nil {
			return false, nil // No poll can have collected it.
		}
		key := KeyOf(&record)
		counts, err := o.counts.between(key.Time(), key.Time().Add(time.Second))
		if err != nil {
			return false, err
		}
		// A replayed event may have no count.
		for occurrence := range max(counts[key], 1) {
			if record.Fingerprint.ID(uint64(occurrence+1)) == event.ID {
				return true, nil
			}
		}
	}
	return false, nil
}

// redactor takes a tenant's words out of texts.
type redactor struct {
	// words is nil if there are none.
	words *regexp.Regexp
}

func newRedactor(words []string) redactor {
	if len(words) == 0 {
		return redactor{}
	}
	var quoted []string
	for _, word := range slices.SortedFunc(slices.Values(words), func(a, b string) int { return cmp.Compare(len(b), len(a)) }) {
		quoted = append(quoted, regexp.QuoteMeta(word))
	}
	return redactor{regexp.MustCompile(`(?i)(^|[^\w-])(?:` + strings.Join(quoted, "|") + `)($|[^\w-])`)}
}

// redact replaces whole words only, since contoso-eu is another tenant than contoso.
func (r redactor) redact(texts ...*string) {
	if r.words == nil {
		return
	}
	for _, text := range texts {
		// A match takes the character behind it, so in "contoso/contoso" the second needs a second pass.
		for range 2 {
			*text = r.words.ReplaceAllString(*text, "${1}***${2}")
		}
	}
}
