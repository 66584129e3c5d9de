package elasticsearch

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/elastic/go-elasticsearch/v8/esapi"
)

// firstRolled ends the name of the first index behind an alias.
const firstRolled = "000001"

// stockComponents give Elasticsearch's logs-*-* streams their lifecycle policy,
// compression and pipeline, and hold what an operator adds to them all.
var stockComponents = []string{"logs@mappings", "logs@settings", "logs@custom"}

// overlaps are the other templates that cover our indices. A new index gets only
// the one with the highest priority.
type overlaps struct {
	name string
	own  indexTemplate
	// others has the highest priority first.
	others []namedTemplate
	// older are of the kind before composable templates, any of which displaces them all.
	older []namedTemplate
}

func covers(patterns []string, index string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		matches, _ := path.Match(pattern, index) // Only * is special in either.
		return matches
	})
}

// findOverlaps returns none if the cluster refuses to list its templates, as some services do.
func (s *sink) findOverlaps(ctx context.Context, installed *indexTemplate) overlaps {
	indices := []string{s.target.nameAt(time.Now())}
	if s.target.mayBeAlias() {
		indices = append(indices, s.target.pattern+"-"+firstRolled)
	}
	if s.rolled != "" {
		indices = append(indices, s.rolled+firstRolled)
	}
	overlapsOurs := func(t namedTemplate) bool {
		return !strings.HasPrefix(t.Name, ownPrefix) && slices.ContainsFunc(indices, func(index string) bool { return covers(t.Template.Patterns, index) })
	}
	r := overlaps{name: s.target.templateName(), own: s.upgraded(installed)}

	var list templateList
	s.askQuietly(ctx, &list, esapi.IndicesGetIndexTemplateRequest{FilterPath: []string{"-index_templates.index_template.template.mappings"}})
	for _, t := range list.Templates {
		if overlapsOurs(t) {
			r.others = append(r.others, t)
		}
	}
	var older map[string]struct {
		Patterns []string        `json:"index_patterns"`
		Order    int             `json:"order"`
		Settings json.RawMessage `json:"settings"`
	}
	s.askQuietly(ctx, &older, esapi.IndicesGetTemplateRequest{FilterPath: []string{"*.index_patterns", "*.order", "*.settings"}})
	for _, name := range slices.Sorted(maps.Keys(older)) {
		found := older[name]
		t := namedTemplate{name, indexTemplate{Patterns: found.Patterns, Priority: found.Order, Template: object{"settings": found.Settings}}}
		if overlapsOurs(t) && !s.target.dataStream {
			r.older = append(r.older, t)
		}
	}
	for _, list := range [][]namedTemplate{r.others, r.older} {
		slices.SortStableFunc(list, func(a, b namedTemplate) int { return b.Template.Priority - a.Template.Priority })
	}
	return r
}

func (s *sink) askQuietly(ctx context.Context, answer any, request esapi.Request) {
	if reply, err := s.cluster.ask(ctx, func() esapi.Request { return request }); err == nil && reply.OK() {
		_ = json.Unmarshal(reply.Body, answer)
	}
}

// displaced returns the templates that would apply but for ours.
func (r overlaps) displaced() []namedTemplate {
	switch {
	case len(r.others) == 0:
		return r.older
	case r.others[0].Template.Priority < r.own.Priority:
		return r.others[:1]
	}
	return nil
}

// inheritance returns what ours must carry on, if there is anything.
func (s *sink) inheritance(ctx context.Context, r overlaps) (from indexTemplate, found bool) {
	for _, t := range r.displaced() {
		from, found = from.inheriting(t.Template), true
		from.Template = from.Template.filledWith(object{"lifecycle": t.Template.Template["lifecycle"]})
	}
	if found || !s.target.dataStream || !covers([]string{"logs-*-*"}, s.target.pattern) {
		return from, found
	}
	var list struct {
		Components []struct{ Name string } `json:"component_templates"`
	}
	s.askQuietly(ctx, &list, esapi.ClusterGetComponentTemplateRequest{FilterPath: []string{"component_templates.name"}})
	for _, name := range stockComponents {
		if slices.Contains(list.Components, struct{ Name string }{name}) {
			from.ComposedOf = append(from.ComposedOf, name)
		}
	}
	return from, len(from.ComposedOf) > 0
}

// warnings describes each overlap that would surprise the owner of a template.
func (r overlaps) warnings() (warnings []string) {
	if len(r.others) > 0 && r.others[0].Template.Priority > r.own.Priority {
		warnings = append(warnings, fmt.Sprintf("the template %s outranks %s, so new indices lack our mappings unless it has them; "+
			"give it those and set template: false, or lower its priority", r.others[0].Name, r.name))
	}
	for _, t := range r.displaced() {
		var meta struct{ Managed bool }
		_ = json.Unmarshal(t.Template.Meta, &meta)
		// The cluster's own template for all logs is meant to be outranked, and ours is composed like it.
		if meta.Managed && r.own.DataStream != nil {
			continue
		}
		warnings = append(warnings, fmt.Sprintf("the template %s displaces your template %s for new indices. "+
			"Either copy the settings that you need into %[1]s and narrow the index patterns of %[2]s, or copy the mappings into %[2]s, delete %[1]s and set template: false", r.name, t.Name))
	}
	return warnings
}
