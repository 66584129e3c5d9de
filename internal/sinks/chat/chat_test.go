package chat

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/condition"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/digest"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
	"auditshipper/internal/sinks/sinktest"
)

const secretPath = "/hooks/T0K3N?sig=51GNATURE"

// rig is a sink and a stand-in for its service.
type rig struct {
	*testing.T
	*httpsinktest.Server
	sink sinks.Sink
	// read checks a body against the service's rules, and returns the lines that it shows.
	read func(*testing.T, []byte) []string
}

func forEachService(t *testing.T, test func(*rig)) {
	for name, service := range map[string]struct {
		configure sinks.Configure
		read      func(*testing.T, []byte) []string
	}{"teams": {ConfigureTeams, readCard}, "slack": {ConfigureSlack, readBlocks}} {
		t.Run(name, func(t *testing.T) {
			server := httpsinktest.Start(t, func(_ http.ResponseWriter, r httpsinktest.Request) [][]byte { return [][]byte{r.Content} })
			target, err := sinktest.Configure(t, service.configure, "url: "+server.URL+secretPath)
			require.NoError(t, err)
			env := sinktest.Env()
			env.SearchCommand = func(tenants []string) (string, bool) { return "search " + strings.Join(tenants, ","), true }
			sink, err := target.Open(env)
			require.NoError(t, err)
			defer sink.Close()
			test(&rig{t, server, sink, service.read})
		})
	}
}

func (r *rig) post(message sinks.Message) string {
	require.NoError(r, r.sink.Write(r.Context(), sinks.Batch{Message: &message}))
	bodies := r.Kept()
	return strings.Join(r.read(r.T, bodies[len(bodies)-1]), "\n")
}

// The readers declare their own types, so that a renamed member fails them.

func readCard(t *testing.T, body []byte) (lines []string) {
	var message struct {
		Type        string
		Attachments []struct {
			ContentType string
			Content     struct {
				Type, Version string
				Body          []struct {
					Type    string
					Inlines []struct{ Type, Text string }
				}
			}
		}
	}
	require.NoError(t, json.Unmarshal(body, &message))
	require.LessOrEqual(t, len(body), 28_000)
	require.Len(t, message.Attachments, 1)
	card := message.Attachments[0].Content
	require.Equal(t, "message application/vnd.microsoft.card.adaptive AdaptiveCard 1.2",
		fmt.Sprint(message.Type, " ", message.Attachments[0].ContentType, " ", card.Type, " ", card.Version))
	for _, block := range card.Body {
		require.Equal(t, "RichTextBlock TextRun", block.Type+" "+block.Inlines[0].Type, "any other element makes links")
		require.NotContains(t, block.Inlines[0].Text, "{{")
		lines = append(lines, strings.ReplaceAll(block.Inlines[0].Text, "\u200b", ""))
	}
	return lines
}

func readBlocks(t *testing.T, body []byte) (lines []string) {
	var message struct {
		Text   string
		Blocks []struct {
			Type string
			Text struct{ Type, Text string }
		}
	}
	require.NoError(t, json.Unmarshal(body, &message))
	require.Regexp(t, `^[\w :,]+$`, message.Text, "it is read as markup")
	require.LessOrEqual(t, len(message.Blocks), 50)
	for _, block := range message.Blocks {
		require.Equal(t, "plain_text", block.Text.Type)
		require.NotEmpty(t, block.Text.Text)
		require.LessOrEqual(t, utf8.RuneCountInString(block.Text.Text), map[string]int{"header": 150, "section": 3000}[block.Type])
		lines = append(lines, strings.Split(block.Text.Text, "\n")...)
	}
	return lines
}

func eventAt(second int, members map[string]string) audit.Event {
	record, _ := json.Marshal(members) // Strings always encode.
	return audit.Event{Tenant: "contoso", Time: sinktest.Start.Add(time.Duration(second) * time.Second), Record: record}
}

func digestOf(events ...audit.Event) *digest.Digest {
	d := new(digest.Digest)
	for _, event := range events {
		d.Add(event, sinktest.Start)
	}
	return d
}

func TestABurstIsOneMessageThatAPersonCanActOn(t *testing.T) {
	events := []audit.Event{
		eventAt(-60, map[string]string{"actionName": "Remove Tenant"}),
		eventAt(5, map[string]string{"actionUser": "bo", "action": "Edit Retention", "objectName": "Legal", "previousValue": "7 years", "currentValue": "1 day", "status": "Failed"}),
	}
	events[1].Tenant, events[1].Labels = "fabrikam", audit.Labels{{Name: "customer", Value: "1042"}}
	for n := range 10_000 {
		events = append(events, eventAt(n/10, map[string]string{
			"actionUser": []string{"ann@x.org", "ANN@x.org"}[n%2], "actionName": "Delete Backup",
			"clientIP": fmt.Sprintf("192.0.2.%d:%d", n%2, n), "objectName": fmt.Sprint("Mailbox ", n),
		}))
	}
	forEachService(t, func(r *rig) {
		assert.Equal(r, `auditshipper: 10,002 AvePoint audit events
10,000 × Delete Backup by ann@x.org
Tenant: contoso
Time: 2024-10-14 07:41:50 UTC to 2024-10-14 07:58:29 UTC
Addresses: 192.0.2.0, 192.0.2.1
Objects: Mailbox 0, Mailbox 1, Mailbox 2 and others
1 × Edit Retention by bo (1 failed)
Tenant: fabrikam, customer=1042
Time: 2024-10-14 07:41:55 UTC
Objects: Legal (7 years → 1 day)
Not listed because of their age (over 8d): 1 event.
To see them all, run:
search contoso,fabrikam --from 2024-10-14T07:40:50Z --to 2024-10-14T07:58:30Z`, r.post(sinks.Message{Events: digestOf(events...)}))
	})
}

func TestTheLargestMessageKeepsTheLimitsAndCountsEveryEvent(t *testing.T) {
	long := strings.Repeat("<{\U0001F680", 500)
	var events []audit.Event
	var errors condition.List
	for n := range 12_000 {
		events = append(events, eventAt(n, map[string]string{"actionUser": fmt.Sprint(n%11_000, long[:600]), "actionName": long[:600], "objectName": fmt.Sprint(n, long[:600])}))
		errors = append(errors, condition.NewError(condition.Gap, long, long).OfTenant(fmt.Sprint(n)))
	}
	all := digestOf(events...)
	forEachService(t, func(r *rig) {
		shown := r.post(sinks.Message{Events: all, Began: errors, Ended: errors})
		listed := strings.Count(shown, "\n2 × ")
		require.Positive(r, listed)
		assert.Contains(r, shown, fmt.Sprintf("lack of room: 11,%d more events", 1000-2*listed))
		assert.Contains(r, shown, fmt.Sprintf("lack of room: 23,%d more errors", 1000-strings.Count(shown, "Error began")))
		assert.Regexp(r, "\nsearch contoso --from .*Z$", shown)
	})
}

func TestUsersTextStaysText(t *testing.T) {
	const hostile = `<!channel> [click](https://example.test) {{{DATE(2026-01-01T00:00:00Z)}}} *x* &amp;`
	event := eventAt(0, map[string]string{"actionUser": hostile, "actionName": "a\nTenant: forged\u202e", "objectName": hostile})
	forEachService(t, func(r *rig) {
		shown := r.post(sinks.Message{Events: digestOf(event), Began: condition.List{condition.NewError(condition.SinkFailing, hostile, "x")}})
		assert.Equal(r, 3, strings.Count(shown, hostile))
		assert.Contains(r, shown, `a\nTenant: forged\u202e by`)
	})
}

func TestOddRecordsArePosted(t *testing.T) {
	forEachService(t, func(r *rig) {
		assert.Contains(r, r.post(sinks.Message{Events: digestOf(sinktest.OddEvents()...)}), "an unnamed action by an unnamed user")
	})
}

func TestConditionsAreToldWithTheirFix(t *testing.T) {
	gap := condition.NewError(condition.Gap, "a range is missing", "Run backfill").OfTenant("contoso")
	gap.Since = sinktest.Start
	forEachService(t, func(r *rig) {
		assert.Equal(r, `auditshipper: 1 error began, 1 error ended
Error began: gap, tenant contoso
Since 2024-10-14 07:41:50 UTC: a range is missing
Fix: Run backfill
Error ended: gap, tenant contoso
It had lasted since 2024-10-14 07:41:50 UTC.`, r.post(sinks.Message{Events: digestOf(), Began: condition.List{gap}, Ended: condition.List{gap}}))
	})
}

func TestOnlyATakenMessageCounts(t *testing.T) {
	forEachService(t, func(r *rig) {
		write := func(answer httpsinktest.Fault) error {
			defer r.Fail(answer)()
			return r.sink.Write(r.Context(), sinks.Batch{Message: &sinks.Message{Events: digestOf(), Test: true}})
		}
		for _, answer := range []httpsinktest.Fault{httpsinktest.Answer(202, ""), httpsinktest.Answer(200, "ok", "Content-Type", "text/html"), httpsinktest.Answer(200, "1")} {
			require.NoError(r, write(answer))
		}
		for want, answer := range map[string]httpsinktest.Fault{
			"no_service":      httpsinktest.Answer(404, "no_service at "+secretPath),
			"invalid_payload": httpsinktest.Answer(400, "invalid_payload"),
			"not posted":      httpsinktest.Answer(200, `{"ok": false}`),
			"HTTP error 429":  httpsinktest.Answer(200, "Webhook message delivery failed with error: Microsoft Teams endpoint returned HTTP error 429"),
			"a web page":      httpsinktest.Answer(200, "<html>Blocked</html>", "Content-Type", "text/html"),
			"not followed":    httpsinktest.Answer(302, "", "Location", "/"),
			"no answer":       httpsinktest.HangUp,
		} {
			err := write(answer)
			require.ErrorContains(r, err, want)
			assert.NotRegexp(r, "T0K3N|51GNATURE", err.Error())
		}
		throttled, ok := errors.AsType[*sinks.Throttled](write(httpsinktest.Answer(429, "rate_limited", "Retry-After", "30")))
		require.True(r, ok)
		assert.Equal(r, 30*time.Second, throttled.Pause)
	})
}

func TestCheckLeavesTheWebhookAlone(t *testing.T) {
	forEachService(t, func(r *rig) {
		found, err := r.sink.(sinks.Checker).Check(r.Context())
		require.NoError(r, err)
		assert.Contains(r, found, "nothing was posted")
		require.Len(r, r.Requests(), 1)
		assert.Equal(r, "HEAD /", r.Requests()[0].Method+" "+r.Requests()[0].RequestURI)

		r.Fail(httpsinktest.HangUp)
		_, err = r.sink.(sinks.Checker).Check(r.Context())
		assert.Error(r, err)
	})
}
