package match

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"auditshipper/internal/audit"
)

func candidateOf(record string) *Candidate {
	return &Candidate{Event: audit.Event{Record: []byte(record)}}
}

func TestFilters(t *testing.T) {
	user := func(names ...string) Filter { return Filter{Users: names} }
	product := func(names ...string) Filter { return Filter{Products: names} }
	action := func(names ...string) Filter { return Filter{Actions: names} }
	text := func(texts ...string) Filter { return Filter{Texts: texts} }
	for _, c := range []struct {
		filter Filter
		record string
		want   bool
	}{
		{Filter{}, `7`, true},
		{user("ANN@x"), `{"actionUser":"ann@X"}`, true},
		{user("ann@x"), `{"actionUser":"joann@x"}`, false},
		{user("ann@x"), `{"actionUser":null,"comment":"ann@x"}`, false},
		{user("bo", "ann"), `{"actionUser":"ann"}`, true},
		{user("SØREN@x"), `{"action\u0055ser":"s\u00f8ren\u0040x"}`, true},
		{user("ΟΔΟΣ"), `{"actionUser":"οδος"}`, true},
		{user("İPEK YILMAZ"), `{"actionUser":"ipek yılmaz"}`, true},
		{user(`corp\😀/`), `{"actionUser":"CORP\\\ud83d\ude00\/"}`, true},
		{product("portal"), `{"product":"AvePoint Online Services"}`, true},
		{product("avepoint online services"), `{"product":"Portal"}`, true},
		{product("Insights"), `{"product":"Insights for Microsoft 365"}`, true},
		{product("brand new"), `{"product":"Brand New"}`, true},
		{product("Cloud"), `{"product":"Cloud Governance"}`, false},
		{product("Portal"), `{"product":"Opus"}`, false},
		{action("sign in"), `{"actionName":"Sign In"}`, true},
		{action("approve"), `{"actionName":"Task","action":"Approve"}`, true},
		{action("sign"), `{"actionName":"Sign In"}`, false},
		{text(`"É" c:\`), `{"comment":"a \"\u00e9\" C:\\"}`, true},
		{text("deep"), `{"new":{"a":[null,{"b":"so DEEP"}]}}`, true},
		{text("234", "true"), `{"a":[12345],"b":true}`, true},
		{text("bare"), `"a bare string"`, true},
		{text("one", "three"), `{"a":"one","b":"two"}`, false},
		{text("a.*c"), `{"a":"abc"}`, false},
		{text("a.*c"), `{"a":"(a.*c)"}`, true},
		{text("comment"), `{"comment":"x"}`, false},
		{text("ull"), `{"comment":null}`, false},
		{text("u00e9"), `{"a":"\u00e9"}`, false},
		{text(`x","y`), `["x","y"]`, false},
		{text("z"), `{"cut":"a\`, false},
		{Filter{Users: []string{"ann"}, Actions: []string{"delete"}}, `{"actionUser":"ann","actionName":"Add"}`, false},
	} {
		m := NewMatcher(c.filter)
		for range 2 { // The second answer may come from the cache.
			assert.Equal(t, c.want, m.Matches(candidateOf(c.record)), "%+v in %s", c.filter, c.record)
		}
	}
}
