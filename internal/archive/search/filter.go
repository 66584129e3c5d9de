package search

import (
	"fmt"
	"strings"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/match"
)

// Filter is what the flags of a search ask of a record.
type Filter match.Filter

// Hint is advice for a search that found nothing, or "". For --user ann, which
// must equal the whole value, it suggests --where 'actionUser=*ann*'.
func (f Filter) Hint() string {
	for _, whole := range []struct {
		flag   string
		member audit.Member
		values []string
	}{{"user", audit.ActionUser, f.Users}, {"action", audit.ActionName, f.Actions}, {"product", audit.Product, f.Products}} {
		if len(whole.values) > 0 {
			part := strings.ReplaceAll(strings.Trim(whole.values[0], "*"), "'", "?")
			return fmt.Sprintf("--%s wants the whole value; for a part of it, use --where '%s=*%s*'", whole.flag, whole.member, part)
		}
	}
	return ""
}
