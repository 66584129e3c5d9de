package search

import "auditshipper/internal/audit/match"

// Condition is the value of a --where flag.
type Condition = match.Condition

// These read the values of --where, --ip and --id.
var (
	ParseCondition = match.ParseCondition
	ParseNetwork   = match.ParseNetwork
	ParseID        = match.ParseID
)
