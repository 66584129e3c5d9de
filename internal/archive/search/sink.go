package search

import (
	"auditshipper/internal/audit/format"
	"auditshipper/internal/audit/transform"
)

// Sink makes a search print what a sink would get.
type Sink struct {
	// Takes reports whether the sink gets the tenant that has this name today.
	Takes func(tenant string) bool
	Rules transform.Rules
	// Format is used for the output SinkFormat.
	Format format.Format
}

// sinkView applies a Sink to the events of one finder.
type sinkView struct {
	*Sink
	transformer  *transform.Transformer
	record, line []byte
}

// apply makes the candidate what the sink would get, or reports that it would get nothing.
func (v *sinkView) apply(c *candidate, output Output) (gets bool) {
	if !v.Takes(v.transformer.CurrentName(c.Event)) || !v.transformer.Selects(c.Event) {
		return false
	}
	v.record = v.record[:0]
	c.Reset(v.transformer.Apply(c.Event, &v.record))
	write := format.JSON
	if output == SinkFormat {
		write = v.Format
	}
	v.line = write(v.line[:0], c.Event)
	c.line = v.line
	return true
}
