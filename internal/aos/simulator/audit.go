package simulator

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

func (s *Server) serveAudit(w http.ResponseWriter, r *http.Request) {
	x := s.newExchange(AuditAPI, w, r)
	x.answer = x.prepareAudit()
	x.complete()
}

// prepareAudit reads an audit request and returns the way to answer it.
func (x *exchange) prepareAudit() func() reply {
	bearer, _ := strings.CutPrefix(x.incoming.Header.Get("Authorization"), "Bearer ")
	clientID, authorised := x.server.tokens.owner(bearer)
	x.request.ClientID = clientID
	if !authorised {
		return func() reply { return x.apiError(http.StatusUnauthorized, "the access token is invalid or has expired") }
	}
	at, err := x.server.queries.locate(clientID, x.incoming.URL.Query(), &x.behaviour)
	if err != nil {
		return func() reply { return x.apiError(http.StatusBadRequest, err.Error()) }
	}
	x.position = at
	x.request.Query, x.request.Page = at.query.id, at.page
	x.request.Start, x.request.End = at.query.start, at.query.end
	x.request.Products, x.request.GeoLocations = at.query.products, at.query.locations
	return func() reply { return x.renderPage(x.readPage()) }
}

// readPage returns the records that the request asks for, and the next link if any.
func (x *exchange) readPage() (timeline, string) {
	at := x.position
	if x.behaviour.EmptySpell {
		return nil, ""
	}
	records, more := at.query.page(x.held(), &x.behaviour, at.offset, x.number)
	if every := x.behaviour.EmptyPageEvery; every > 1 && at.page%every == 1 {
		records, more = nil, true
	}
	if !more {
		return records, ""
	}
	return records, x.link(position{query: at.query, page: at.page + 1, offset: at.offset + len(records)})
}

func (x *exchange) link(to position) string {
	parameters := url.Values{"skipToken": {to.skipToken()}}
	if !x.behaviour.BareLinks {
		maps.Copy(parameters, to.query.parameters)
	}
	var base string
	switch x.behaviour.Link {
	case AbsoluteLink:
		base = cmp.Or(x.behaviour.LinkOrigin, x.server.origin) + auditPath
	case PlainHTTPLink:
		base = strings.Replace(x.server.origin, "https:", "http:", 1) + auditPath
	case RootedLink:
		base = auditPath
	case RelativeLink:
		base = auditPath[1:]
	case UnprefixedLink:
		base = x.server.origin + strings.TrimPrefix(auditPath, "/aos")
	case EscapedTokenLink:
		return url.QueryEscape(to.skipToken())
	case RawTokenLink, TokenMember, UnknownLink:
		return to.skipToken()
	case QueryLink:
	}
	return base + "?" + parameters.Encode()
}

var tokenMembers = map[LinkForm]string{TokenMember: "skipToken", UnknownLink: "continuationToken"}

func (x *exchange) renderPage(records timeline, nextLink string) reply {
	b := &x.behaviour
	size := len(nextLink) + len(`{"nextLink":null,"data":null}`)
	for _, record := range records {
		size += len(record.JSON) + 1
	}
	body := append(make([]byte, 0, size), '{')

	if b.PageMembers != "" {
		body = append(append(body, b.PageMembers...), ',')
	}
	if member := tokenMembers[b.Link]; member != "" && nextLink != "" {
		body = fmt.Appendf(body, "%q:%q,", member, nextLink)
		nextLink = ""
	}
	switch {
	case nextLink != "" || b.LastLink == AsEmpty:
		body = append(strconv.AppendQuote(append(body, `"nextLink":`...), nextLink), ',')
	case b.LastLink != AsMissing:
		body = append(body, `"nextLink":null,`...)
	}

	switch {
	case len(records) == 0 && b.EmptyData == AsNull:
		body = append(body, `"data":null`...)
	case len(records) > 0 || b.EmptyData != AsMissing:
		dice := rand.New(rand.NewPCG(b.Seed, x.position.query.id)) // Repeatable on purpose.
		body = append(body, `"data":[`...)
		for _, record := range records {
			body = append(append(body, b.respell(b.rewritten(record.Record).JSON, dice)...), ',')
		}
		body = append(trimComma(body), ']')
	}
	return reply{status: http.StatusOK, body: append(trimComma(body), '}')}
}

func trimComma(text []byte) []byte {
	if text[len(text)-1] == ',' {
		return text[:len(text)-1]
	}
	return text
}
