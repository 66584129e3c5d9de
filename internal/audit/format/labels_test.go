package format_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
)

func TestLabelsGoWhereEachFormatKeepsThem(t *testing.T) {
	const value = `a "b" c=d|e^f\`
	event := eventOf(`{"actionName":"Sign In"}`)
	event.Labels = audit.Labels{{Name: "cost_center-2", Value: value}}
	for name, key := range map[string]string{"ecs": "labels.cost_center-2", "cef": "labelCostCenter2", "leef": "labelCostCenter2"} {
		assert.Equal(t, value, fieldsOf(t, name, event)[key], name)
	}
	assert.Contains(t, string(format.JSON(nil, event)), `,"labels":{"cost_center-2":"a \"b\" c=d|e^f\\"},"record":{`)
	assert.Contains(t, string(format.OCSF(nil, event)), `,"tags":[{"name":"cost_center-2","value":"a \"b\" c=d|e^f\\"}]},"time":`)
	assert.Equal(t, event.Record, format.Raw(nil, event))
}

func TestAShortenedLineKeepsItsLabelsUnlessTheyCrowdOutTheRecord(t *testing.T) {
	event := eventOf(`{"actionName":"Sign In","comment":"` + strings.Repeat("c", 9000) + `"}`)
	for range 8 {
		event.Labels = append(event.Labels, audit.Label{Name: strings.Repeat("n", 1+len(event.Labels)), Value: strings.Repeat("v", 256)})
	}
	for _, name := range []string{"json", "ecs", "ocsf", "cef", "leef"} {
		for limit, keeps := range map[int]bool{8000: true, 1500: false} {
			line, _ := format.Fit(nil, format.Named(name), event, limit)
			assert.LessOrEqual(t, len(line), limit, name)
			assert.Contains(t, string(line), "Sign In", name)
			assert.Equal(t, keeps, strings.Contains(string(line), "vvvv"), name)
		}
	}
}
