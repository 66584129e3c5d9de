package chat

import (
	"strings"

	"auditshipper/internal/audit/match"
)

// A test keeps these equal to the rules in deploy/sigma.
var (
	sensitiveActions = withAndWithoutSpaces(
		"Delete Backup", "Edit Retention", "Edit Permissions",
		"Change Tenant Owner", "Remove Tenant",
		"Edit Encryption Profile", "Apply Encryption Profile", "Delete Encryption Profile",
		"Create App Profile", "Re-authorize App Profile", "Reauthorize App Profile", "Delete App Profile",
		"Delete Container", "Remove Container from Scan Profile", "Delete Scan Rule",
		"Add User", "Unlock User", "Delete User",
	)
	signInActions  = withAndWithoutSpaces("Sign In")
	failedStatuses = []string{"*fail*", "*denied*", "*error*", "*unsuccessful*"}
)

// withAndWithoutSpaces covers both spellings that AvePoint has used.
func withAndWithoutSpaces(labels ...string) (patterns []string) {
	for _, label := range labels {
		patterns = append(patterns, label, strings.ReplaceAll(label, " ", ""))
	}
	return patterns
}

// sensitiveSelectors is the include of a chat sink that has none.
func sensitiveSelectors() []match.Selector {
	condition := func(name string, patterns []string) match.Condition {
		c, _ := match.NewCondition(name, patterns...) // Only a very long pattern or an address can be wrong.
		return c
	}
	return []match.Selector{
		{condition("actionName", sensitiveActions)},
		{condition("actionName", signInActions), condition("status", failedStatuses)},
	}
}
