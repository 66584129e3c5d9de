package probe

import (
	"maps"
	"regexp"
	"slices"
	"time"

	"auditshipper/internal/aos"
	"auditshipper/internal/audit"
)

// The keys of Report.TimeSpellings. A time may count as two of them.
const (
	inSeconds    = "seconds"
	withFraction = "fraction"
	withOffset   = "offset"
	withoutZone  = "no-zone"
	unreadable   = "unreadable"
	missing      = "missing"
)

// maxNames bounds each list of names in a report.
const maxNames = 100

// hiddenName stands for any name that may itself be data, such as an address or an id.
const hiddenName = "(not shown)"

var (
	plainName   = regexp.MustCompile(`^(@odata\.|[$_])?[A-Za-z][A-Za-z_]{0,40}\d{0,2}$`)
	hasFraction = regexp.MustCompile(`:\d\d[.,]\d`)
	hasOffset   = regexp.MustCompile(`:\d\d([.,]\d+)?[+-]\d`)
	hasZ        = regexp.MustCompile(`[Zz]\s*$`)
)

// recordStats counts the shapes of the different records that a probe sees.
type recordStats struct {
	seen      map[audit.Fingerprint]bool
	outside   map[audit.Fingerprint]bool
	types     map[string][]string
	spellings map[string]int
}

// add returns the filter's code for the record's product, if it has one.
func (c *recordStats) add(record audit.Record, query aos.Query) (product string) {
	if c.seen == nil {
		*c = recordStats{map[audit.Fingerprint]bool{}, map[audit.Fingerprint]bool{}, map[string][]string{}, map[string]int{}}
	}
	if at := record.Time; !at.IsZero() && (at.Before(query.From.Add(-time.Second)) || at.After(query.To.Add(time.Second))) {
		c.outside[record.Fingerprint] = true
	}
	var actionTime []byte
	for quoted, value := range audit.Members(record.JSON) {
		name := printable(string(audit.AppendText(nil, quoted)))
		if _, known := c.types[name]; !known && len(c.types) >= maxNames {
			name = hiddenName
		}
		c.types[name] = withName(c.types[name], typeOf(value))
		switch name {
		case audit.ActionTime.String():
			actionTime = value
		case audit.Product.String():
			product = productCode(string(audit.AppendText(nil, value)))
		}
	}
	if !c.seen[record.Fingerprint] {
		c.seen[record.Fingerprint] = true
		for _, spelling := range spellingsOf(actionTime, record.Time) {
			c.spellings[spelling]++
		}
	}
	return product
}

func (c *recordStats) report(r *Report) {
	r.Records, r.OutsideQuery, r.TimeSpellings, r.Members = len(c.seen), len(c.outside), map[string]int{}, []Member{}
	maps.Copy(r.TimeSpellings, c.spellings)
	for _, name := range slices.Sorted(maps.Keys(c.types)) {
		_, documented := audit.MemberNamed([]byte(name))
		r.Members = append(r.Members, Member{name, documented, c.types[name]})
	}
	if r.Records > 0 && c.spellings[unreadable]+c.spellings[missing] == r.Records {
		r.Unhandled = append(r.Unhandled, "no record has an actionTime that can be read, so events get the time of their collection")
	}
}

func productCode(product string) string {
	if slices.Contains(audit.Products(), product) {
		return product
	}
	code, _ := audit.ProductCode(product)
	return code
}

func spellingsOf(value []byte, parsed time.Time) []string {
	text := audit.AppendText(nil, value)
	switch {
	case len(text) == 0 || string(value) == "null":
		return []string{missing}
	case parsed.IsZero():
		return []string{unreadable}
	}
	spellings := []string{inSeconds}
	if hasFraction.Match(text) {
		spellings[0] = withFraction
	}
	if hasOffset.Match(text) {
		return append(spellings, withOffset)
	}
	if !hasZ.Match(text) {
		return append(spellings, withoutZone)
	}
	return spellings
}

func typeOf(value []byte) string {
	switch value[0] {
	case '"':
		return "string"
	case '{':
		return "object"
	case '[':
		return "array"
	case 'n':
		return "null"
	case 't', 'f':
		return "boolean"
	}
	return "number"
}

func printable(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	return hiddenName
}

// withName adds a name to a sorted set.
func withName(names []string, name string) []string {
	if i, found := slices.BinarySearch(names, name); !found && len(names) < maxNames {
		return slices.Insert(names, i, name)
	}
	return names
}
