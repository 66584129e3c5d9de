package paging

import (
	"bytes"

	"auditshipper/internal/audit"
	"auditshipper/internal/coverage"
)

// Round is one more reading of the records that a check counts.
type Round struct {
	// Ranges are the queries to make, in order.
	Ranges []coverage.Range

	check    *Check
	maxPages int
	cutOff   bool
	// wanted counts the check's records alone, and repeated has those that stood on several pages.
	wanted   *Answer
	repeated map[uint64]audit.Record
	// total counts the other records too, and lead those before the first wanted one.
	total, lead int
	// layout is a hash of where the wanted records began and where their pages broke.
	// sequence is a hash of their order.
	layout, sequence uint64
}

// Wider reports whether the queries reach beyond the check's range. A failure may
// then have its cause out there, and need not end the check.
func (r *Round) Wider() bool { return r.maxPages > 0 }

// AddPage counts a page, after which the API has more or not. It returns the records
// to store, and whether to read on.
func (r *Round) AddPage(page []audit.Record, more bool) (keep []audit.Record, readOn bool) {
	keep = r.addWanted(page)
	if !r.Wider() {
		// A repeat may have hidden a record of any kind.
		keep = page
		r.check.answer.include(page)
	}
	r.cutOff = r.wanted.pages == r.maxPages && more
	return keep, !r.cutOff
}

// addWanted counts the page's records that the check wants, and returns them.
func (r *Round) addWanted(page []audit.Record) (wanted []audit.Record) {
	for i := range page {
		if !r.check.wants(page[i].Time) {
			continue
		}
		if r.wanted.length+len(wanted) == 0 {
			r.lead = r.total + i
			r.layout = mix(1, uint64(r.lead))
		}
		wanted = append(wanted, page[i])
		r.sequence = mix(r.sequence, prefixOf(&page[i]))
	}
	r.total += len(page)
	if len(wanted) > 0 {
		r.layout = mix(r.layout, uint64(len(wanted)))
	}
	r.wanted.AddPage(wanted)
	for _, record := range wanted {
		if prefix := prefixOf(&record); r.wanted.seen[prefix].repeated() {
			record.JSON = bytes.Clone(record.JSON) // Lets go of the page.
			r.repeated[prefix] = record
		}
	}
	return wanted
}

func mix(hash, value uint64) uint64 {
	const oddAndIrregular = 0x9E3779B97F4A7C15
	hash = (hash ^ value) * oddAndIrregular
	return hash ^ hash>>29
}
