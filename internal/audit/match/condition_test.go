package match

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit/mask"
)

func where(t testing.TB, text string) Filter {
	condition, err := ParseCondition(text)
	require.NoError(t, err)
	return Filter{Conditions: []Condition{condition}}
}

func ip(t *testing.T, text string) Filter {
	network, err := ParseNetwork(text)
	require.NoError(t, err)
	var filter Filter
	filter.Networks = append(filter.Networks, network)
	return filter
}

func passes(filter Filter, record string) bool {
	m := NewMatcher(filter)
	return m.prefilter.mayMatch([]byte(record)) && m.Matches(candidateOf(record))
}

func TestConditions(t *testing.T) {
	const record = `{"actionUser":"Rene\u0301e@Contoso.com","status":"Failed","comment":"","module":null,"objectName":"a=b [1]\nC:\\x",` +
		`"additionalDetails":{"room":{"size":12}},"brandNew":true,"dotted.name":"x","ObjectType":"odd case"}`
	for text, want := range map[string]bool{
		"status=failed": true, "STATUS=fail": false, "status = fail*": true, "status!=Failed": false, "status!=Success": true,
		"actionUser=ren?e@*": true, "actionUser=RENÉE@*.com": true, "actionUser=renee@*": false, "actionUser=*o*o*o*o*o*": false,
		"comment=*": true, "comment=?*": false, "module=*": false, "module!=x": true, "absent!=?*": true,
		`objectName=a=b [1]*c:\x`: true, "objectName=a=b [0-9]*": false, "objectType=odd*": true,
		"additionalDetails.room.size=12": true, "additionalDetails.room.size.x=*": false, `additionalDetails=*"size":12*`: true,
		"brandnew=TRUE": true, "dotted.name=x": true, "brand=*": false,
	} {
		assert.Equal(t, want, passes(where(t, text), record), text)
	}
	for _, text := range []string{"", "status", "=x", "!=x", "status=", "status==x", "size>=1"} {
		_, err := ParseCondition(text)
		assert.Error(t, err, text)
	}
}

func TestAccentsMatchHoweverTheyAreComposed(t *testing.T) {
	for _, typed := range []string{"ZOË İZ", "zoe\u0308 I\u0307z"} {
		for _, stored := range []string{"Zoë İz", `Zoe\u0308 I\u0307z`} {
			assert.True(t, passes(Filter{Users: []string{typed}, Texts: []string{typed}}, `{"actionUser":"`+stored+`"}`), typed+stored)
			assert.False(t, passes(Filter{Texts: []string{"zoe"}}, `{"actionUser":"`+stored+`"}`), stored)
		}
	}
}

func TestNetworks(t *testing.T) {
	for _, c := range []struct {
		wanted, clientIP string
		want             bool
	}{
		{"203.0.113.7", `"203.0.113.7:51234"`, true},
		{"203.0.113.7", `"203.0.113.70"`, false},
		{"203.0.113.7:80", `["10.0.0.1","203.0.113.7"]`, true},
		{"203.0.113.9/24", `"10.0.0.1, ::ffff:203.0.113.7"`, true},
		{"::ffff:203.0.113.0/120", `"203.0.113.7"`, true},
		{"2001:DB8:0::1", `"[2001:db8::1]:443"`, true},
		{"fe80::/10", `"fe80::1%eth0"`, true},
		{"::/0", `"203.0.113.7"`, false},
		{"0.0.0.0/0", `null`, false},
	} {
		assert.Equal(t, c.want, passes(ip(t, c.wanted), `{"clientIP":`+c.clientIP+`}`), c)
	}
	for _, text := range []string{"", "203.0.113", "203.0.113.*", "203.0.113.0/33", "10.0.0.1 x", "example.com"} {
		_, err := ParseNetwork(text)
		assert.Error(t, err, text)
	}
}

func TestEveryNameThatCanBeCountedByCanBeMatched(t *testing.T) {
	const record = `{"clientIP":"10.0.0.1, [198.51.100.7]:12345"}`
	for text, want := range map[string]bool{
		"address=198.51.100.7": true, "Address=198.51.100.0/24": true, "address=198.51.*": true, "address=10.0.0.1": true,
		"address=198.51.100.70": false, "address!=10.0.0.0/8": false, "address!=192.0.2.0/24": true,
		"tenant=CONTOSO": true, "tenant=con*": true, "tenant=fabrikam": false,
		"day=2026-03-01": true, "day=2026-03-02": false, "hour=*T08:*": true,
	} {
		m, event := NewMatcher(where(t, text)), candidateOf(record)
		event.Tenant, event.Time = "contoso", time.Date(2026, 3, 1, 8, 30, 0, 0, time.UTC)
		assert.Equal(t, want, m.prefilter.mayMatch([]byte(record)) && m.Matches(event), text)
	}
	_, err := ParseCondition("address=198.51.100")
	assert.ErrorContains(t, err, "not an address or a range")
}

func TestDotsLeadIntoJSONWithinAString(t *testing.T) {
	for parameters, want := range map[string]bool{
		`"{\"role\": \"TenantUser\"}"`:                          true,
		`" {\"ROLE\":\"Tenant\\u0055ser\"}\n"`:                  true,
		`"{\u0022role\u0022:\u0022Tenant\u005cu0055ser\u0022}"`: true,
		`"\"{\\\"role\\\":\\\"TenantUser\\\"}\""`:               true,
		`"{\"role\": \"TenantUser\""`:                           false,
		`"{\"other\": \"TenantUser\"}"`:                         false,
		`"null"`:                                                false,
	} {
		assert.Equal(t, want, passes(where(t, "actionParameters.role=TenantUser"), `{"actionParameters":`+parameters+`}`), parameters)
	}
}

func TestAProductIsMatchedByItsCodeOrAName(t *testing.T) {
	for _, stored := range []string{"CPManagement", "Insights", "Insights for Microsoft 365"} {
		record := `{"product":"` + stored + `"}`
		assert.True(t, passes(where(t, "product=cpmanagement"), record), stored)
		assert.True(t, passes(where(t, "product=Insights"), record), stored)
		assert.False(t, passes(where(t, "product=Office365Management"), record), stored)
	}
	assert.False(t, passes(where(t, "product=*Management"), `{"product":"Insights"}`), "a wildcard sees only what the record says")
}

func TestOneOfAnyOfIsEnough(t *testing.T) {
	filter := Filter{AnyOf: append(where(t, "actionName=delete*").Conditions, where(t, "status=fail*").Conditions...)}
	assert.True(t, passes(filter, `{"status":"Failed"}`))
	assert.True(t, passes(filter, `{"actionName":"Delete User"}`))
	assert.False(t, passes(filter, `{"actionName":"Add User"}`))
}

func TestAMaskKeyLeadsBackFromPseudonymsAndMaskedIDs(t *testing.T) {
	const record = `{"actionUser":"Ann@x.org","objectName":"bob@x.org"}`
	key, err := mask.NewKey([]byte("0123456789abcdef"))
	require.NoError(t, err)
	masker := mask.New(mask.Options{Key: key})
	ann, bob := []string{masker.Pseudonym([]byte("ann@x.org"))}, []string{masker.Pseudonym([]byte("bob@x.org"))}
	id := []string{masker.ID(candidateOf(record).ID).String()[:8]}

	for _, filter := range []Filter{{Users: ann}, {Texts: bob}, {IDs: id}} {
		assert.False(t, passes(filter, record), filter)
		filter.MaskKey = key
		assert.True(t, passes(filter, record), filter)
	}
	assert.False(t, passes(Filter{Users: bob, MaskKey: key}, record))
	assert.True(t, passes(Filter{Users: []string{"ann@x.org"}, MaskKey: key}, record))
}
