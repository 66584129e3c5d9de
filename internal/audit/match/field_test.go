package match

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestOnlyACloseMemberIsSuggested(t *testing.T) {
	for typed, want := range map[string]string{
		"actonUser": "actionUser", "stauts": "status", "user": "actionUser", "ip": "clientIP",
		"actonParameters.role": "actionParameters.role", "tennant": "tenant", "Tenant": "",
		"ACTIONUSER": "", "er": "", "p": "", "state": "", "jobId": "", "additionalDetails.link": "",
	} {
		assert.Equal(t, want, FieldNamed(typed).Suggestion(), typed)
	}
}
