package simulator

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"time"
)

const (
	// tick is the resolution of a .NET time.
	tick         = 100 * time.Nanosecond
	openSessions = 4
)

// Generate invents count records from from (included) to to (not included),
// oldest first. The same arguments give the same records. They print whole
// seconds, and about one in a hundred is identical to the one before.
func Generate(seed uint64, count int, from, to time.Time) []Record {
	g := generator{dice: rand.New(rand.NewPCG(seed, 0))} // Repeatable on purpose.
	offsets := make([]time.Duration, count)
	for i := range offsets {
		offsets[i] = time.Duration(g.dice.Int64N(max(1, int64(to.Sub(from))))).Truncate(tick)
	}
	slices.Sort(offsets)

	records := make([]Record, count)
	for i, offset := range offsets {
		if i > 0 && g.oneIn(100) {
			records[i] = records[i-1]
		} else {
			records[i] = g.next(from.Add(offset).UTC())
		}
	}
	return records
}

type generator struct {
	dice     *rand.Rand
	sessions [openSessions]session
	text     []byte // the record being written
}

// session is one user's visit: a sign-in, some work in one product, and an end.
type session struct {
	user, address, location, partner string
	product                          *product
	stepsLeft                        int
}

func (g *generator) next(at time.Time) Record {
	s, portal := &g.sessions[g.dice.IntN(openSessions)], &products[0]
	s.stepsLeft--
	switch {
	case s.stepsLeft < 0:
		*s = g.newSession()
		failed := g.oneIn(12)
		if failed {
			s.stepsLeft = 0
		}
		return g.write(at, s, portal, &signIn, failed)
	case s.stepsLeft > 0:
		return g.write(at, s, s.product, pick(g, s.product.activities), g.oneIn(25))
	case g.oneIn(2):
		return g.write(at, s, portal, &signOut, false)
	default:
		return g.write(at, s, portal, &sessionTimeout, false)
	}
}

func (g *generator) newSession() session {
	// A user keeps to one domain and location, and mostly to one address.
	user := g.dice.IntN(len(userNames))
	s := session{
		user:      userNames[user] + "@" + domains[user%len(domains)],
		address:   networks[user%len(networks)] + strconv.Itoa(10+user),
		location:  locations[user%len(locations)],
		product:   pick(g, products),
		stepsLeft: 2 + g.dice.IntN(10),
	}
	if g.oneIn(8) {
		s.address = *pick(g, networks) + strconv.Itoa(100+g.dice.IntN(150))
	}
	if userNames[user] == "helpdesk" {
		s.partner = "msp@example.net"
	}
	return s
}

func (g *generator) write(at time.Time, s *session, p *product, a *activity, failed bool) Record {
	var status, comment, action, object, previous, current string
	parameters := "null"
	switch {
	case failed && a == &signIn:
		status, comment = "Failed", "Wrong user name or password."
	case failed:
		status, comment = "Failed", *pick(g, failures)
	case a != &sessionTimeout:
		status = "Successful"
	}
	if len(a.objects) > 0 {
		object = *pick(g, a.objects)
		parameters = `{\"id\":` + strconv.Itoa(g.dice.IntN(1_000_000)) + `}`
	}
	if choices := len(a.values); choices > 0 {
		before := g.dice.IntN(choices)
		previous, current = a.values[before], a.values[(before+1+g.dice.IntN(choices-1))%choices]
	}
	if p.code == governanceCode {
		action = a.name
	}

	g.text = append(at.AppendFormat(append(g.text[:0], `{"actionTime":"`...), time.RFC3339), `",`...)
	g.member("actionUser", s.user)
	g.member("clientIP", s.address)
	g.member("actionName", a.name)
	g.member("action", action)
	g.member("actionParameters", parameters)
	g.member("operationType", a.operation)
	g.member("status", status)
	g.member("comment", comment)
	g.member("objectType", a.objectType)
	g.member("objectName", object)
	g.member("previousValue", previous)
	g.member("currentValue", current)
	g.member("product", p.name)
	g.member("module", a.module)
	g.member("functionality", a.objectType)
	g.member("controllerName", a.controller)
	g.member("geoLocation", s.location)
	g.member("partnerTenantOwner", s.partner)
	g.text = append(g.text, `"additionalDetails":{`...)
	if p.code == confideCode {
		g.member("project", *pick(g, sites))
		g.text = strconv.AppendInt(append(g.text, `"file":{"watermarked":true,"bytes":`...), g.dice.Int64N(1<<24), 10)
		g.text = append(g.text, '}')
	}
	g.text = append(g.text, "}}"...)
	return Record{At: at, Product: p.code, GeoLocation: s.location, JSON: slices.Clone(g.text)}
}

// member writes null for an empty value.
func (g *generator) member(name, value string) {
	g.text = append(append(g.text, '"'), name...)
	if value == "" {
		g.text = append(g.text, `":null,`...)
		return
	}
	g.text = append(append(append(g.text, `":"`...), value...), `",`...)
}

func (g *generator) oneIn(n int) bool { return g.dice.IntN(n) == 0 }

func pick[T product | activity | string](g *generator, choices []T) *T {
	return &choices[g.dice.IntN(len(choices))]
}
