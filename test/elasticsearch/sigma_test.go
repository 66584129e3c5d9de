package elasticsearch_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/test/sigma"
)

const deletions, failedSignIns = "burst_of_deletions", "burst_of_failed_sign_ins"

// rulesByAction has each label that the portal's guide lists, some of other products, and near misses,
// with the rules that must match it. No other rule may.
var rulesByAction = map[string][]string{
	"Delete Backup":                      {"backup_deleted", deletions},
	"Edit Retention":                     {"retention_changed"},
	"Edit Permissions":                   {"permissions_changed"},
	"Change Tenant Owner":                {"tenant_owner_changed"},
	"Remove Tenant":                      {"tenant_removed", deletions},
	"Create App Profile":                 {"app_profile_created"},
	"Re-authorize App Profile":           {"app_profile_reauthorized"},
	"Reauthorize App Profile":            {"app_profile_reauthorized"},
	"Delete App Profile":                 {deletions},
	"Edit Encryption Profile":            {"encryption_profile_changed"},
	"Apply Encryption Profile":           {"encryption_profile_changed"},
	"Delete Encryption Profile":          {"encryption_profile_deleted", deletions},
	"Add User":                           {"user_added"},
	"Unlock User":                        {"user_unlocked"},
	"Delete User":                        {deletions},
	"Delete Container":                   {"container_removed", deletions},
	"Remove Container from Scan Profile": {"container_removed", deletions},
	"Delete Scan Rule":                   {deletions},
	"Sign In":                            {failedSignIns},

	"Sign Out": nil, "Session Timeout": nil, "Change Password": nil, "Edit My Profile": nil, "Access AvePoint Cloud Service": nil,
	"Download Subscription Report": nil, "Connect Tenant": nil, "Reconnect Tenant": nil, "Updated App Profile": nil,
	"Edit App Profile": nil, "Edit User": nil, "Activate User": nil, "Deactivate User": nil, "Create Encryption Profile": nil,
	"Create Container": nil, "Edit Container": nil, "Rename Container": nil, "Add Scan Rule": nil, "Edit Scan Rule": nil,
	"Add User to Group": nil, "Undelete User": nil, "": nil,
}

func TestSigmaRulesMatchTheirRecordsAndNoOthers(t *testing.T) {
	requireServers(t)
	queries := sigma.Queries(t, "lucene", "ecs")
	var events []audit.Event
	want := map[string][]string{}
	add := func(event audit.Event, rules ...string) {
		if !slices.ContainsFunc(events, func(other audit.Event) bool { return other.ID == event.ID }) {
			events = append(events, event)
			for _, rule := range rules {
				want[rule] = append(want[rule], event.ID.String())
			}
		}
	}
	for action, rules := range rulesByAction {
		for _, spelling := range []string{action, strings.ReplaceAll(action, " ", ""), strings.ToLower(action), strings.ToUpper(action)} {
			add(record(`{"actionName":%q,"status":"Failed"}`, spelling), rules...)
		}
		add(record(`{"actionName":"Sign Out","comment":%q,"objectName":%[1]q}`, action))
	}
	add(record(`{"actionName":"Change Tenant Owner","status":null}`), "tenant_owner_changed")
	for _, status := range []string{`"Failure"`, `"Access denied"`, `"Unsuccessfully"`, `"ERROR"`} {
		add(record(`{"actionName":"SignIn","status":%s}`, status), failedSignIns)
	}
	for _, status := range []string{`"Successfully"`, `"Success"`, `""`, `null`} {
		add(record(`{"actionName":"SignIn","status":%s}`, status))
	}
	require.ElementsMatch(t, slices.Collect(maps.Keys(queries)), slices.Collect(maps.Keys(want)))

	onEach(t, func(t *testing.T, c cluster) {
		require.NoError(t, c.shipper().write(events...))
		for rule, query := range queries {
			assert.ElementsMatch(t, want[rule], c.ids(query), rule)
		}
	})
}
