package format

import (
	"bytes"
	"cmp"
	"slices"
	"sort"
	"strconv"

	"auditshipper/internal/audit"
)

const (
	// MinFit is the smallest limit that Fit can keep for every event and format.
	MinFit = 800
	// ShortenedMark names the member that Fit adds to a record. Its value is the
	// size of the whole record in bytes.
	ShortenedMark = "auditshipperShortened"

	shortenedOpening = `{"` + ShortenedMark + `":`
	cutMark          = "...[cut]"
	// minCutBytes is how much of a value is worth more than another member.
	minCutBytes = 64
)

// Fit appends the event as format does, in at most limit bytes. If the line is
// longer it formats a shortened record instead, so the result is as valid as any
// other line. A limit below MinFit may be passed by the shortest line there is.
func Fit(dst []byte, format Format, event audit.Event, limit int) (line []byte, shortened bool) {
	start := len(dst)
	line = format(dst, event)
	if len(line)-start <= limit {
		return line, false
	}
	size := len(event.Record)
	parts, longest := partsOf(event.Record)
	var record []byte
	fits := func(count, cut int) bool {
		record = appendShortened(record[:0], size, parts[:count], cut)
		event.Record = record
		line = format(line[:start], event)
		return len(line)-start <= limit
	}

	// Labels may not crowd out who did what.
	if len(event.Labels) > 0 && !fits(min(len(parts), len(keptLongest)), minCutBytes) {
		event.Labels = nil
	}
	// No part is written in under 4 bytes, which bounds the work of each trial.
	count := min(len(parts), max(limit, 0)/4)
	if !fits(count, minCutBytes) {
		count = largest(0, count-1, func(count int) bool { return fits(count, minCutBytes) })
	}
	cut := largest(minCutBytes, min(longest, limit), func(cut int) bool { return fits(count, cut) })
	fits(count, cut)
	return line, true
}

// largest bisects for a high number that passes, and falls back on low.
func largest(low, high int, passes func(int) bool) int {
	return low + sort.Search(high-low, func(i int) bool { return !passes(low + i + 1) })
}

func isShortened(record []byte) bool { return bytes.HasPrefix(record, []byte(shortenedOpening)) }

// piece is a name or a value, as JSON and as what it says.
type piece struct{ json, text []byte }

// part is a member of the record; the lowest rank is given up last.
type part struct {
	name, value piece
	rank        int
}

// keptLongest lists who did what, most needed first. The event has its own time.
var keptLongest = []audit.Member{
	audit.ActionName, audit.ActionUser, audit.Status, audit.ClientIP, audit.OperationType,
	audit.ObjectName, audit.ObjectType, audit.Product,
}

// partsOf returns the members that are not null, by rank, and the size of the
// longest piece.
func partsOf(record []byte) (parts []part, longest int) {
	texts := make([]byte, 0, len(record))
	pieceOf := func(json []byte) piece {
		start := len(texts)
		texts = audit.AppendText(texts, json)
		longest = max(longest, len(json), len(texts)-start)
		return piece{json, texts[start:]}
	}
	for name, value := range audit.Members(record) {
		if string(value) == "null" {
			continue
		}
		p := part{name: pieceOf(name), value: pieceOf(value), rank: len(keptLongest) + 1}
		if m, documented := audit.MemberNamed(p.name.text); documented {
			p.rank = slices.Index(keptLongest, m)
			if p.rank < 0 {
				p.rank = len(keptLongest)
			}
		}
		parts = append(parts, p)
	}
	slices.SortStableFunc(parts, func(a, b part) int { return cmp.Compare(a.rank, b.rank) })
	return parts, longest
}

func appendShortened(dst []byte, wholeSize int, parts []part, cut int) []byte {
	dst = strconv.AppendInt(append(dst, shortenedOpening...), int64(wholeSize), 10)
	for _, p := range parts {
		dst = p.name.appendCut(append(dst, ','), cut)
		dst = p.value.appendCut(append(dst, ':'), cut)
	}
	return append(dst, '}')
}

// appendCut makes a string of whatever it cuts, as half an object is not JSON.
func (p piece) appendCut(dst []byte, cut int) []byte {
	if len(p.text) <= cut {
		return append(dst, p.json...)
	}
	dst = appendString(dst, prefix(p.text, cut-len(cutMark)))
	return append(dst[:len(dst)-1], cutMark+`"`...)
}
