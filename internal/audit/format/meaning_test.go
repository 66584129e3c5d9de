package format_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/sinks/sinktest"
)

func TestThePortalsActionsNeedNoObjectType(t *testing.T) {
	for want, actions := range map[string]string{
		"authentication start":   "Sign In",
		"authentication end":     "Sign Out, Session Timeout",
		"iam creation,user":      "Add User",
		"iam change,user":        "Edit User, Activate User, Deactivate User, Unlock User, Change Password, Edit My Profile, Change Tenant Owner",
		"iam deletion,user":      "Delete User",
		"web access":             "Access AvePoint Cloud Service",
		"file access":            "Download Subscription Report",
		"configuration creation": "Connect Tenant, Create App Profile, Create Encryption Profile, Create Container, Add Scan Rule",
		"configuration change": "Reconnect Tenant, Updated App Profile, Re-authorize App Profile, Edit App Profile, " +
			"Edit Encryption Profile, Apply Encryption Profile, Edit Container, Rename Container, Edit Scan Rule",
		"configuration deletion": "Remove Tenant, Delete App Profile, Delete Encryption Profile, Delete Container, " +
			"Remove Container from Scan Profile, Delete Scan Rule",
		" info": "Synchronize",
	} {
		for action := range strings.SplitSeq(actions, ", ") {
			// The vendor has published both spellings: "Session Timeout" and "SignIn".
			for _, spelling := range []string{action, strings.ReplaceAll(action, " ", "")} {
				ecs := fieldsOf(t, "ecs", eventOf(fmt.Sprintf(`{"actionName":%q,"objectType":null}`, spelling)))
				assert.Equal(t, want, ecs["event.category"]+" "+ecs["event.type"], spelling)
			}
		}
	}
	assert.Empty(t, fieldsOf(t, "ecs", eventOf(`{"actionName":"Delete Container","objectType":"Container"}`))["event.category"])
}

func TestOutcomesAreAlikeInEveryFormat(t *testing.T) {
	for want, statuses := range map[string]string{
		"success #1":  "Successfully, successfully., Completed Successfully, FinishedSuccessfully, OK",
		"failure #2":  "Unsuccessfully, Un-successful, Login failed, Access Denied, Failed to connect",
		"unknown #99": "Not successful, No error, Partially Successful, Partially failed, Finished with Exception, Completed with error, Successfully queued, .",
	} {
		for status := range strings.SplitSeq(statuses, ", ") {
			event := eventOf(fmt.Sprintf(`{"actionName":"SignIn","status":%q}`, status))
			var fields audit.Fields
			fields.Read(event.Record)
			for _, outcome := range []string{
				fieldsOf(t, "ecs", event)["event.outcome"], fieldsOf(t, "cef", event)["outcome"], fieldsOf(t, "leef", event)["outcome"], format.Outcome(&fields),
			} {
				assert.Equal(t, want, outcome+" "+fieldsOf(t, "ocsf", event)["status_id"], status)
			}
		}
	}
}

func TestACutAt4096BytesSparesTheIDAndTenant(t *testing.T) {
	long, tenant := strings.Repeat("=", 5000), strings.Repeat("t", 100)
	event := sinktest.Event(tenant, fmt.Sprintf(`{"actionName":%[1]q,"actionUser":%[1]q,"operationType":%[1]q,"objectName":%[1]q}`, long), 1)
	const longestSyslogHeader = 350
	for name, key := range map[string]string{"leef": "^tenant=", "cef": " cs1="} {
		assert.Contains(t, string(format.Named(name)(nil, event)[:4096-longestSyslogHeader]), "externalId="+event.ID.String()+key+tenant)
	}
}
