package config

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/mask"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/audit/transform"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/spelling"
)

// readRules reads include, exclude, mask and labels, which the delivery loop applies for every type of sink.
func (c *Config) readRules(block *setting.Block, sink Sink) transform.Rules {
	if sink.Archive != nil {
		for _, key := range []string{"include", "exclude", "mask", "labels"} {
			if block.Names(key) {
				block.Fail(key, "an archive must hold every record as it came; remove this key, or move it to another sink")
			}
		}
		return transform.Rules{}
	}
	rules := transform.Rules{
		Selection: match.Selection{Include: c.readSelectors(block, "include"), Exclude: c.readSelectors(block, "exclude")},
		Mask:      readMask(block), Labels: readLabels(block), TenantLabels: c.tenantLabels, CurrentName: c.currentName,
	}
	if !block.Has("include") {
		rules.Selection.Include = sink.DefaultInclude
	}
	if len(rules.Labels) > 0 && sink.Format != nil && bytes.Equal(sink.Format(nil, audit.Event{}), sink.Format(nil, audit.Event{Labels: rules.Labels})) {
		block.Warn("labels", "this format has no place for them, so they are left out; use format: json, which holds the same record")
	}
	return rules
}

// currentName knows one earlier name of a renamed tenant: its id. The state knows them all.
func (c *Config) currentName(name string) string {
	current := name
	for _, tenant := range c.Tenants {
		if strings.EqualFold(tenant.Name, name) {
			return tenant.Name
		} else if strings.EqualFold(tenant.API.TenantID, name) {
			current = tenant.Name
		}
	}
	return current
}

func (c *Config) readSelectors(parent *setting.Block, key string) (selectors []match.Selector) {
	const example = `[{actionName: "delete*"}]`
	blocks := parent.BlocksLike(key, example)
	if len(blocks) == 0 && parent.Names(key) && (key == "include" || !parent.Has(key)) {
		parent.Fail(key, "empty; write selectors such as %s, or remove the key", example)
	}
	for _, block := range blocks {
		block.IgnoreRest()
		if len(block.Keys()) == 0 {
			parent.Fail(key, "an empty selector would match every event; write one such as %s", example)
		}
		var selector match.Selector
		for _, name := range block.Keys() {
			selector = append(selector, c.readCondition(block, name))
		}
		selectors = append(selectors, selector)
	}
	return selectors
}

func (c *Config) readCondition(block *setting.Block, name string) match.Condition {
	patterns := block.Strings(name)
	condition, err := match.NewCondition(name, patterns...)
	switch {
	case strings.TrimSpace(name) == "" || strings.ContainsAny(name, "=!:*"):
		block.Fail(name, `is no member's name; write a name, a colon, a space and a pattern, such as actionName: "delete*". To negate it, move it between include and exclude`)
	case len(patterns) == 0 || slices.Contains(patterns, ""):
		block.Fail(name, `has no pattern; write one, or "?*" for any value`)
	case err != nil:
		block.Fail(name, "%v", err)
	case condition.Field.Suggestion() != "":
		block.Warn(name, "is not a documented member; did you mean %s?", condition.Field.Suggestion())
	case condition.Field.String() == "tenant":
		warnOfTypos(block, name, patterns, c.TenantNames(), true)
	case condition.Field.Is(audit.Product):
		var known []string
		for _, code := range audit.Products() {
			known = append(known, audit.ProductSpellings(code)...)
		}
		warnOfTypos(block, name, patterns, known, false)
	}
	return condition
}

// warnOfTypos is about patterns without a wildcard. Where the known values are not complete, only one that is close counts.
func warnOfTypos(block *setting.Block, key string, patterns, known []string, complete bool) {
	for _, pattern := range patterns {
		_, err := setting.Find(pattern, known)
		if err != nil && !strings.ContainsAny(pattern, "*?") && (complete || spelling.Nearest(pattern, known) != "") {
			block.Warn(key, "%q may match nothing; %s", pattern, spelling.Hint(pattern, known))
		}
	}
}

func readMask(parent *setting.Block) *mask.Options {
	if !parent.Names("mask") {
		return nil
	}
	block := parent.Block("mask")
	options := &mask.Options{Users: block.Bool("users", false), Addresses: block.Bool("addresses", false), Drop: block.Strings("drop")}
	if !options.Users && !options.Addresses && len(options.Drop) == 0 && !slices.ContainsFunc([]string{"users", "addresses", "drop"}, block.Failed) {
		parent.Fail("mask", "hides nothing; set users: true, addresses: true or drop, or remove it")
	}
	for _, name := range options.Drop {
		switch field := match.FieldNamed(name); {
		case name == "" || strings.ContainsAny(name, ",*?"):
			block.Fail("drop", "%q is not one member's name; write a list, such as [comment, actionParameters]", name)
		case field.String() == "address":
			block.Warn("drop", "%s is not a documented member; did you mean clientIP?", name)
		case !field.IsMember():
			block.Warn("drop", "%s is not a member of the record, so it stays", name)
		case field.Suggestion() != "":
			block.Warn("drop", "%s is not a documented member; did you mean %s?", name, field.Suggestion())
		}
	}
	secret, given := block.BinarySecret("key"), block.SecretKey("key")
	var err error
	options.Key, err = mask.NewKey(secret)
	if !block.HasSecret("key") {
		block.Fail("key_file", "missing; make a key with `openssl rand -hex 32 > mask.key`, and name that file. Without a key, anyone could test guesses at what is masked")
	} else if err != nil {
		block.Fail(given, "%v", err)
	}
	return options
}

// labelName can be a key in every format as it is.
var labelName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]{0,63}$`)

const maxLabels, maxLabelLength = 32, 256

func readLabels(parent *setting.Block) audit.Labels {
	block := parent.Block("labels")
	var labels audit.Labels
	for _, name := range block.Keys() {
		value := block.String(name, "")
		switch {
		case !labelName.MatchString(name):
			block.Fail(name, "is not a label's name; write up to 64 letters, digits, _ and -, with a letter first, as in cost_center: \"1042\"")
		case value == "":
			block.Fail(name, "has no value; give it one, or remove it")
		case !utf8.ValidString(value) || utf8.RuneCountInString(value) > maxLabelLength || strings.ContainsFunc(value, unicode.IsControl):
			block.Fail(name, "is not valid; write one line of at most %d characters", maxLabelLength)
		}
		labels = append(labels, audit.Label{Name: name, Value: value})
	}
	sorted := labels.With(nil)
	if len(labels) > maxLabels {
		parent.Fail("labels", "there are %d; keep at most %d", len(labels), maxLabels)
	} else if len(sorted) < len(labels) {
		parent.Fail("labels", "two names are the same in some formats; let them differ by more than case, _ and -")
	}
	return sorted
}
