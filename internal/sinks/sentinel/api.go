package sentinel

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"golang.org/x/oauth2"

	"auditshipper/internal/sinks/httpsink"
)

const streamAdvice = "set stream to a name in the rule's streamDeclarations; a changed rule takes some minutes to apply"

var advice = httpsink.Advice{
	http.StatusBadRequest:   "check rule_id, and compare the rule with the template that docs/sinks/sentinel.md names",
	http.StatusUnauthorized: "a fresh token was refused too, so check cloud, and that directory_id is the rule's directory",
	http.StatusForbidden:    "give the app the Monitoring Metrics Publisher role on the rule, which can take 30 minutes to apply",
	http.StatusNotFound:     "check that rule_id is the rule's immutable id, that endpoint belongs to that rule, and stream",
}

// aboutTheRule matches the error codes that blame the set-up and not the body.
var aboutTheRule = regexp.MustCompile(`(?i)stream|dcr|rule|transform`)

// api makes calls to one stream of one rule.
type api struct {
	settings
	client *httpsink.Client
	token  *oauth2.Token
}

// post sends a JSON array, and once more with a fresh token after a 401.
func (a *api) post(ctx context.Context, rows []byte) (httpsink.Reply, error) {
	body := httpsink.Gzip(rows)
	reply, err := a.postOnce(ctx, body)
	if err == nil && reply.Status == http.StatusUnauthorized {
		return a.postOnce(ctx, body)
	}
	return reply, err
}

func (a *api) postOnce(ctx context.Context, body []byte) (httpsink.Reply, error) {
	token, err := a.accessToken(ctx)
	if err != nil {
		return httpsink.Reply{}, err
	}
	reply, err := a.client.With(token).Do(ctx, http.MethodPost, a.callURL, http.Header{
		"Authorization":    {"Bearer " + string(token)},
		"Content-Type":     {"application/json"},
		"Content-Encoding": {"gzip"},
	}, body)
	// A token lists the app's groups, so a role that a group brings needs a new one.
	if reply.Status == http.StatusUnauthorized || reply.Status == http.StatusForbidden {
		a.token = nil
	}
	return reply, err
}

// refusal is Azure's explanation of a failed call.
type refusal struct{ Code, Message string }

// refusalIn is empty where the body is anything else.
func refusalIn(reply httpsink.Reply) refusal {
	var body struct{ Error refusal }
	_ = json.Unmarshal(reply.Body, &body)
	return body.Error
}

func (r refusal) String() string { return strings.TrimSpace(r.Code + " " + r.Message) }

// verdict is nil only for Azure's own acknowledgement. No reply names a row, so the
// loop must find one that is at fault.
func verdict(reply httpsink.Reply) error {
	if reply.Status == http.StatusNoContent {
		return nil
	}
	if reply.OK() {
		return fmt.Errorf("%s; Azure acknowledges with 204, so check endpoint and any proxy", reply.Describe(""))
	}
	refused := refusalIn(reply)
	if refused.Code == "InvalidStream" {
		return reply.Err(refused.String(), httpsink.Advice{reply.Status: streamAdvice})
	}
	err := reply.Err(refused.String(), advice)
	// While a role or a changed rule spreads, Azure's servers disagree for minutes.
	if aboutTheRule.MatchString(refused.Code) || reply.Status == http.StatusForbidden && refused.Code != "" {
		return err
	}
	return reply.MarkAmbiguous(err)
}
