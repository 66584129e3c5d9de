package coverage

import "maps"

// Filter is the product and the location of one request; empty means all.
type Filter struct {
	Product     string `json:"product,omitempty"`
	GeoLocation string `json:"geo_location,omitempty"`
}

// Includes reports whether f asks for all that other does.
func (f Filter) Includes(other Filter) bool {
	return (f.Product == "" || f.Product == other.Product) && (f.GeoLocation == "" || f.GeoLocation == other.GeoLocation)
}

// key is unambiguous, since no value holds a comma.
func (f Filter) key() string { return f.Product + "," + f.GeoLocation }

// Progress is what has been read. Each filter takes requests of its own, so a
// range can be read under some and not yet under others.
type Progress struct {
	// All is what has been read under every filter.
	All  Set            `json:"all,omitempty"`
	Some map[string]Set `json:"some,omitempty"`
}

// Clone returns a copy that changes apart from p.
func (p Progress) Clone() Progress { return Progress{p.All, maps.Clone(p.Some)} }

// Of returns what has been read under the filter.
func (p Progress) Of(filter Filter) Set { return p.All.With(p.Some[filter.key()]...) }

// Add notes a range as read under one of the filters.
func (p *Progress) Add(r Range, filter Filter, filters []Filter) {
	if p.Some == nil {
		p.Some = map[string]Set{}
	}
	p.Some[filter.key()] = p.Some[filter.key()].With(r).Without(p.All...)
	everywhere := SetOf(r)
	for _, f := range filters {
		everywhere = everywhere.Within(p.Some[f.key()]...)
	}
	all := p.All.With(everywhere...)
	p.Remove(everywhere...)
	p.All = all
}

// Remove notes the ranges as not read under any filter.
func (p *Progress) Remove(ranges ...Range) {
	p.All = p.All.Without(ranges...)
	for key, set := range p.Some {
		p.Some[key] = set.Without(ranges...)
		if len(p.Some[key]) == 0 {
			delete(p.Some, key)
		}
	}
}
