package audit

import (
	"maps"
	"slices"
	"strings"
)

// productNames gives each filter code the names that users and records call it by.
var productNames = map[string][]string{
	"Portal":               {"AvePoint Online Services"},
	"Office365Management":  {"Cloud Management"},
	"Office365Backup":      {"Cloud Backup for Microsoft 365"},
	"GsuiteBackup":         {"Cloud Backup for Google Workspace"},
	"CRMBackup":            {"Cloud Backup for Dynamics 365"},
	"GovernanceAutomation": {"Cloud Governance"},
	"PolicyEnforcer":       {"Policies for Microsoft 365"},
	"CPManagement":         {"Insights", "Insights for Microsoft 365"},
	"SMP":                  {"EnPower"},
	"VDR":                  {"Confide"},
	"AvePointRecords":      {"Opus"},
}

// Products lists the documented values of the product filter.
func Products() []string { return slices.Sorted(maps.Keys(productNames)) }

// ProductCode returns the filter value for a product's display name.
func ProductCode(displayName string) (string, bool) {
	for code, names := range productNames {
		if slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, displayName) }) {
			return code, true
		}
	}
	return "", false
}

// ProductSpellings returns the code and the names of the product that is called so.
// For any other text, it returns just that text.
func ProductSpellings(text string) []string {
	for code, names := range productNames {
		spellings := append([]string{code}, names...)
		if slices.ContainsFunc(spellings, func(spelling string) bool { return strings.EqualFold(spelling, text) }) {
			return spellings
		}
	}
	return []string{text}
}
