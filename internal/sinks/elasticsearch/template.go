package elasticsearch

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
)

const (
	// templateVersion must rise whenever mappings.json changes.
	templateVersion = 3
	// basePriority beats Elasticsearch's own template for logs-*-*, and Fleet's.
	basePriority = 200

	ownPrefix = "auditshipper-"
)

//go:embed mappings.json
var mappings []byte

// indexTemplate has every member that a template can be put with, so that none
// of an operator's is dropped.
type indexTemplate struct {
	Patterns        []string        `json:"index_patterns"`
	Priority        int             `json:"priority"`
	Version         int             `json:"version"`
	ComposedOf      []string        `json:"composed_of,omitempty"`
	MayBeMissing    []string        `json:"ignore_missing_component_templates,omitempty"`
	DataStream      json.RawMessage `json:"data_stream,omitempty"`
	AllowAutoCreate json.RawMessage `json:"allow_auto_create,omitempty"`
	Context         json.RawMessage `json:"context,omitempty"`
	Meta            json.RawMessage `json:"_meta,omitempty"`
	Template        object          `json:"template"`
}

type object map[string]json.RawMessage

// filled returns own with whatever only base has, at any depth.
func filled(own, base json.RawMessage) json.RawMessage {
	var ownMembers, baseMembers object
	if own == nil {
		return base
	}
	if json.Unmarshal(own, &ownMembers) != nil || json.Unmarshal(base, &baseMembers) != nil || ownMembers == nil {
		return own
	}
	// A field to which an operator has given a type is wholly theirs.
	if kind, typed := ownMembers["type"]; typed && kind[0] == '"' && string(kind) != `"object"` {
		return own
	}
	for name, value := range baseMembers {
		ownMembers[name] = filled(ownMembers[name], value)
	}
	merged, _ := json.Marshal(ownMembers) // Its values have just been parsed.
	return merged
}

func (t target) templateName() string {
	if t.dated() {
		return ownPrefix + t.prefix() + "dated"
	}
	return ownPrefix + t.pattern
}

// numbered covers the names in which a digit follows the prefix. A bare * would
// make logs-%Y claim the indices of others, such as logs-nginx.
func numbered(prefix string) (patterns []string) {
	for digit := range 10 {
		patterns = append(patterns, fmt.Sprintf("%s%d*", prefix, digit))
	}
	return patterns
}

// patterns covers the target and, behind an alias, the indices that a rollover makes.
func (s *sink) patterns() []string {
	t := s.target
	switch {
	case t.dated():
		return numbered(t.prefix())
	case t.dataStream:
		return []string{t.pattern}
	case s.rolled != "":
		return union([]string{t.pattern}, numbered(t.pattern+"-"), numbered(s.rolled))
	default:
		return union([]string{t.pattern}, numbered(t.pattern+"-"))
	}
}

// rolledName matches audit-000002 and audit-2024.10.14-000002, but no backing index of a data stream.
var rolledName = regexp.MustCompile(`^([^.].*?-)(\d{4}[\d.-]*-)?\d+$`)

// noteWriteIndex learns where an alias leads, which the least privileges cannot ask.
func (s *sink) noteWriteIndex(index string) {
	if s.rolled == "" && index != "" && index != s.target.pattern && s.target.mayBeAlias() {
		if parts := rolledName.FindStringSubmatch(index); parts != nil {
			s.rolled = parts[1]
		}
	}
}

func (s *sink) isSameKind(t *indexTemplate) bool {
	return t != nil && (t.DataStream != nil) == s.target.dataStream
}

// isCurrent leaves a template alone that is of this version or a later one, unless
// an alias has turned out to lead to indices which it does not cover.
func (s *sink) isCurrent(t *indexTemplate) bool {
	return s.isSameKind(t) && t.Version >= templateVersion && (s.rolled == "" || covers(t.Patterns, s.rolled+firstRolled))
}

// upgraded adds to the installed template, which may be nil, and takes nothing away.
func (s *sink) upgraded(installed *indexTemplate) indexTemplate {
	// Templates that overlap must differ in priority, and the narrower should win.
	t := indexTemplate{Priority: basePriority + len(s.target.prefix())}
	if s.isSameKind(installed) {
		t = *installed
	} else if s.target.dataStream {
		t.DataStream = json.RawMessage("{}")
	}
	t.Version, t.Patterns = max(t.Version, templateVersion), union(t.Patterns, s.patterns())
	t.Template = t.Template.filledWith(object{"mappings": mappings})
	return t
}

// inheriting returns the template with the components and settings of one that it
// displaces beneath its own, so that a lifecycle policy goes on applying.
func (t indexTemplate) inheriting(from indexTemplate) indexTemplate {
	own := t.ComposedOf
	t.ComposedOf = union(slices.DeleteFunc(slices.Clone(from.ComposedOf), func(name string) bool { return slices.Contains(own, name) }), own)
	t.MayBeMissing = union(t.MayBeMissing, from.MayBeMissing)
	base := object{"settings": from.Template["settings"]}
	if t.DataStream != nil {
		base["lifecycle"] = from.Template["lifecycle"]
	}
	t.Template = t.Template.filledWith(base)
	return t
}

func (o object) filledWith(base object) object {
	result := object{}
	for _, members := range []object{o, base} {
		for name := range members {
			if value := filled(o[name], base[name]); value != nil {
				result[name] = value
			}
		}
	}
	return result
}

// union keeps the order of first appearance.
func union(lists ...[]string) (all []string) {
	for _, item := range slices.Concat(lists...) {
		if !slices.Contains(all, item) {
			all = append(all, item)
		}
	}
	return all
}
