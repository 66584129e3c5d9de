package audit

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestProductCode(t *testing.T) {
	for name, want := range map[string]string{
		"avepoint online services": "Portal", "Insights": "CPManagement", "Insights for Microsoft 365": "CPManagement", "Cloud": "",
	} {
		code, known := ProductCode(name)
		assert.Equal(t, want, code)
		assert.Equal(t, want != "", known, name)
	}
}
