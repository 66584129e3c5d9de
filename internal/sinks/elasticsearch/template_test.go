package elasticsearch

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/sinks/sinktest"
)

type mapping struct{ Properties map[string]mapping }

func (m mapping) addFields(prefix string, fields map[string]bool) {
	for name, child := range m.Properties {
		if child.Properties == nil {
			fields[prefix+name] = true
		}
		child.addFields(prefix+name+".", fields)
	}
}

func addFields(prefix string, object []byte, fields map[string]bool) (isObject bool) {
	var members map[string]json.RawMessage
	isObject = json.Unmarshal(object, &members) == nil
	for name, value := range members {
		if !addFields(prefix+name+".", value, fields) {
			fields[prefix+name] = true
		}
	}
	return isObject
}

func TestTheTemplateMapsExactlyTheFieldsOfECS(t *testing.T) {
	events := append(sinktest.OddEvents(), sinktest.Event(sinktest.Tenant, `{"actionTime":"2024-10-14T07:41:50Z",
		"actionUser":"a@example.com","clientIP":"192.0.2.1:80","actionName":"Sign In","action":"x","actionParameters":"x",
		"operationType":"x","status":"Failed","comment":"x","objectType":"x","objectName":"x","previousValue":"x",
		"currentValue":"x","product":"x","module":"x","functionality":"x","controllerName":"x","geoLocation":"x",
		"partnerTenantOwner":"x","additionalDetails":{"a":1},"new":1}`, 1))
	for _, record := range simulator.Generate(1, 200, sinktest.Start, sinktest.Start.AddDate(0, 0, 1)) {
		events = append(events, sinktest.Event(sinktest.Tenant, string(record.JSON), 1))
	}
	written, mapped := map[string]bool{"labels": true}, map[string]bool{} // The names within labels are the user's.
	for _, event := range events {
		require.True(t, addFields("", format.IngestedECS(nil, event, "2024-10-14T07:41:50.000Z"), written))
	}
	var root mapping
	require.NoError(t, json.Unmarshal(mappings, &root))
	root.addFields("", mapped)
	assert.Equal(t, slices.Sorted(maps.Keys(written)), slices.Sorted(maps.Keys(mapped)))
}

func TestChangedMappingsHaveANewVersion(t *testing.T) {
	assert.Equal(t, "3 051938c2175d", fmt.Sprintf("%d %.6x", templateVersion, sha256.Sum256(mappings)),
		"clusters keep their template unless templateVersion rises")
}

func TestTheTemplateIsInstalledWhereItIsMissingOrOlder(t *testing.T) {
	const path = " /_index_template/auditshipper-avepoint-audit-dated"
	server := newStandIn(t, httptest.NewServer)
	sink := server.open("")
	assert.Empty(t, server.takeRequests())
	require.NoError(t, write(t, sink, sinktest.Events(0, 1)...))
	for existing, replaced := range map[string]bool{
		"": true, `{"version":1}`: true, `{"version":3,"data_stream":{}}`: true, `{"version":3}`: false, `{"version":99}`: false,
	} {
		server.takeRequests()
		server.locked(func() { server.template = append([]byte(nil), existing...) })
		require.NoError(t, write(t, sink, sinktest.Events(0, 1)...))
		if requests := server.takeRequests(); replaced {
			assert.Contains(t, requests, "PUT"+path, existing)
		} else {
			assert.Equal(t, []string{"GET" + path, "POST /_bulk"}, requests, existing)
		}
	}
}

func TestAnUpgradeThatIsRefusedHoldsNothing(t *testing.T) {
	server := newStandIn(t, httptest.NewServer)
	server.template = []byte(`{"version":1}`)
	server.interceptWith(func(w http.ResponseWriter, r *http.Request) bool {
		if r.Method == http.MethodPut {
			w.WriteHeader(http.StatusForbidden)
		}
		return r.Method == http.MethodPut
	})
	require.NoError(t, write(t, server.open(""), sinktest.Events(0, 1)...))
	assert.Len(t, server.ids(), 1)
}

func TestTheNamesOfRolledIndices(t *testing.T) {
	for index, want := range map[string]string{
		"audit-000007": "audit-", "aos-2-audit-1": "aos-2-audit-", "audit-2024.10.14-000002": "audit-",
		"write": "", "audit-old": "", ".ds-write-2024.10.14-000001": "",
	} {
		s := sink{target: target{pattern: "write"}}
		s.noteWriteIndex(index)
		assert.Equal(t, want, s.rolled, index)
	}
}
