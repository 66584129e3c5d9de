package search

import (
	"fmt"
	"slices"
	"strings"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/mask"
	"auditshipper/internal/audit/match"
)

// Filter is what the flags of a search ask of a record.
type Filter match.Filter

// Hint is advice for a search that found nothing, or "". For --user ann, which
// must equal the whole value, it suggests --where 'actionUser=*ann*'.
func (f Filter) Hint() string {
	for i, condition := range f.Conditions {
		sameField := func(other match.Condition) bool {
			return !other.Negated && strings.EqualFold(other.Field.String(), condition.Field.String())
		}
		if !condition.Negated && slices.ContainsFunc(f.Conditions[:i], sameField) {
			return fmt.Sprintf("every --where must match, and several are for %s; if one of them is enough, write --any in their place", condition.Field)
		}
	}
	if f.MaskKey.IsZero() && slices.ContainsFunc(slices.Concat(f.Users, f.Texts), mask.IsPseudonym) {
		return "that is a pseudonym, and the archive holds the real names; add --mask-key with the file of the sink's key"
	}
	if slices.ContainsFunc(f.Users, mask.IsPseudonym) {
		return "check that --mask-key is that sink's key; for a person who is mentioned but did not act, write --text in place of --user"
	}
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
