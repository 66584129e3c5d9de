package simulator

import (
	"fmt"
	"time"
)

const publishedForm = `{"actionTime":%q,"actionUser":"admin@example.com","clientIP":"192.0.2.1","actionName":%q,"action":null,` +
	`"actionParameters":"null","operationType":null,"status":%s,"comment":null,"objectType":%[4]s,"objectName":%[5]s,` +
	`"previousValue":null,"currentValue":null,"product":%[6]q,"module":%[4]s,"functionality":null,"controllerName":%[7]s,` +
	`"geoLocation":null,"partnerTenantOwner":null,"additionalDetails":{}}`

// Published returns the two records that AvePoint's documentation has shown, the
// older at the given time and the current one a minute later. Only their times,
// user and address are ours.
func Published(at time.Time) []Record {
	older := at.UTC().Truncate(time.Second)
	current := older.Add(time.Minute)
	return []Record{
		{At: older, Product: "Portal", JSON: fmt.Appendf(nil, publishedForm, older.Format(time.RFC3339),
			"SignIn", `"Successfully"`, `"Login"`, `""`, "Portal", "null")},
		{At: current, Product: "Portal", JSON: fmt.Appendf(nil, publishedForm, current.Format(time.RFC3339),
			"Session Timeout", "null", "null", "null", "AvePoint Online Services", `"AccountController"`)},
	}
}
