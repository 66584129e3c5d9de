package webhook

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/audit"
	"auditshipper/internal/audit/format"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink/httpsinktest"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/internal/sinks/webhook/webhooktest"
)

func open(t *testing.T, receiver *httpsinktest.Server, more string) *sink {
	opened := sinktest.Open(t, Configure,
		fmt.Sprintf("{url: %q, headers: {authorization: %q}, %s}", receiver.URL+webhooktest.Target, webhooktest.Authorization, more))
	t.Cleanup(func() { _ = opened.Close() })
	return opened.(*sink)
}

func write(t *testing.T, s sinks.Sink, events ...audit.Event) error {
	return s.Write(t.Context(), sinktest.Batch(events...))
}

func received(t *testing.T, receiver *httpsinktest.Server) (ids []string) {
	for _, line := range receiver.Kept() {
		var event struct{ ID string }
		require.NoError(t, json.Unmarshal(line, &event))
		ids = append(ids, event.ID)
	}
	return ids
}

func TestContract(t *testing.T) {
	for _, more := range []string{"", "gzip: true, reject_statuses: [400, 422], hmac_secret: " + webhooktest.Key} {
		sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
			receiver := webhooktest.Start(t, more != "")
			subject := receiver.Subject(func() sinks.Sink { return open(t, receiver, more) }, func() []string { return received(t, receiver) })
			subject.Login = &sinktest.Login{
				Configure: Configure, Secret: webhooktest.Authorization,
				Keys: fmt.Sprintf("{url: %q, headers: {authorization_file: FILE}, %s}", receiver.URL+webhooktest.Target, more),
			}
			return subject
		})
	}
}

func TestEveryFormatGivesALineAndAnIDForEachEvent(t *testing.T) {
	for _, name := range format.Names() {
		receiver, events := webhooktest.Start(t, true), sinktest.OddEvents()
		s := open(t, receiver, fmt.Sprintf("format: %s, gzip: true, hmac_secret: %s", name, webhooktest.Key))
		require.NoError(t, write(t, s, events...), name)

		header, carriers, contentType := receiver.Requests()[0].Header, receiver.Kept(), "application/x-ndjson"
		require.Len(t, carriers, len(events), name)
		switch name {
		case "cef", "leef":
			contentType = "text/plain; charset=utf-8"
		case "raw":
			for i, id := range strings.Split(header.Get("Auditshipper-Ids"), ",") {
				carriers[i] = []byte(id)
			}
			assert.Equal(t, 100, s.Events)
		}
		assert.Equal(t, contentType, header.Get("Content-Type"))
		assert.Equal(t, "gzip", header.Get("Content-Encoding"))
		for i, event := range events {
			assert.Contains(t, string(carriers[i]), event.ID.String(), name)
		}
	}
}

func TestTheSignatureIsAsDocumented(t *testing.T) {
	page, err := os.ReadFile("../../../docs/sinks/webhook.md")
	require.NoError(t, err)
	example := regexp.MustCompile(`printf '%s\\n' (\d+) '' \\\n +'(.*)' \|\n +openssl dgst -sha256 -hmac (\S+)\n.*= (\w+)`).FindStringSubmatch(string(page))
	require.NotNil(t, example)
	assert.Equal(t, "sha256="+example[4], signature(secret.Text(example[3]), example[1], "", []byte(example[2]+"\n")))
}

func TestFailuresHoldAndShowNoSecret(t *testing.T) {
	receiver := webhooktest.Start(t, false)
	s := open(t, receiver, "")
	for _, status := range webhooktest.Failures {
		receiver.Fail(webhooktest.Failure(status))
		err := write(t, s, sinktest.Events(0, 1)...)
		require.ErrorContains(t, err, fmt.Sprint(status, " ", http.StatusText(status), ": no:"))
		_, refused := errors.AsType[*sinks.Refusal](err)
		assert.False(t, refused || errors.Is(err, sinks.ErrTooLarge), err)
		assert.NotContains(t, err.Error(), webhooktest.Secret)
	}
	receiver.Fail(webhooktest.Failure(http.StatusRequestEntityTooLarge))
	assert.ErrorIs(t, write(t, s, sinktest.Events(0, 2)...), sinks.ErrTooLarge)
}

func TestNoRedirectIsFollowed(t *testing.T) {
	receiver, elsewhere := webhooktest.Start(t, false), webhooktest.Start(t, false)
	s := open(t, receiver, "")
	for _, status := range []int{301, 302, 303, 307, 308} {
		receiver.Fail(httpsinktest.Answer(status, "", "Location", elsewhere.URL+webhooktest.Target))
		assert.ErrorContains(t, write(t, s, sinktest.Events(0, 1)...), "redirects are not followed")
		_, _ = s.Check(t.Context())
	}
	assert.Empty(t, elsewhere.Requests())
}

func TestAListedStatusRejectsOnlyTheBadEvent(t *testing.T) {
	receiver, good := webhooktest.Start(t, false), sinktest.Events(0, 3)
	bad := sinktest.Event("contoso", `"`+webhooktest.Poison+`"`, 1)
	rejected := sinktest.Deliver(t, open(t, receiver, "reject_statuses: 422"), []audit.Event{good[0], good[1], bad, good[2]})
	require.Len(t, rejected, 1)
	assert.Equal(t, 2, rejected[0].Index)
	assert.NotContains(t, rejected[0].Reason, webhooktest.Secret)
	assert.Equal(t, sinktest.IDs(good), received(t, receiver))
}

func TestSecretsFromFiles(t *testing.T) {
	receiver := webhooktest.Start(t, true)
	file := func(text string) string {
		path := filepath.Join(t.TempDir(), "secret")
		require.NoError(t, os.WriteFile(path, []byte(text+"\r\n"), 0o600))
		return path
	}
	s := sinktest.Open(t, Configure, fmt.Sprintf("{url_file: %q, headers: {Authorization_file: %q, content-type: text/x-audit}, hmac_secret_file: %q}",
		file(receiver.URL+webhooktest.Target), file(webhooktest.Authorization), file(webhooktest.Key)))
	require.NoError(t, write(t, s, sinktest.Events(0, 1)...))
	assert.Equal(t, []string{"text/x-audit"}, receiver.Requests()[0].Header.Values("Content-Type"))
}

func TestCheckShipsNothingAndClaimsLittle(t *testing.T) {
	receiver := webhooktest.Start(t, true)
	found, err := open(t, receiver, "hmac_secret: "+webhooktest.Key).Check(t.Context())
	require.NoError(t, err)
	assert.Regexp(t, `^127\.0\.0\.1:\d+ answers a HEAD with 405; only a delivery can prove`, found)
	assert.Equal(t, http.MethodHead, receiver.Requests()[0].Method)

	_, err = open(t, receiver, "hmac_secret: stale").Check(t.Context())
	assert.ErrorContains(t, err, "401 Unauthorized; check the credentials")
}

func TestCheckWarnsOfAnAnswerThatProvesNothingGood(t *testing.T) {
	check := func(status int) error {
		receiver := webhooktest.Start(t, false)
		receiver.Fail(httpsinktest.Answer(status, ""))
		_, err := open(t, receiver, "").Check(t.Context())
		return err
	}
	for status, cause := range map[int]string{
		302: "sign-in", 303: "sign-in", 400: "headers and format", 403: "credentials", 404: "path", 410: "removed",
		415: "format", 429: "limiting", 500: "failing", 530: "failing",
	} {
		var warning *sinks.Warning
		require.ErrorAs(t, check(status), &warning, status)
		assert.Regexp(t, fmt.Sprintf("with %d: .*%s.*answer only POST", status, cause), warning.Text)
		assert.NotContains(t, warning.Text, webhooktest.Secret)
	}
	for _, status := range []int{200, 204, 405, 411, 501} {
		assert.NoError(t, check(status), status)
	}
	for _, status := range provenFaults {
		err := check(status)
		require.Error(t, err, status)
		assert.NotErrorAs(t, err, new(*sinks.Warning), status)
	}
}

func TestMistakesInTheConfig(t *testing.T) {
	const url = `url: "https://h/s3cret", `
	for text, words := range map[string]string{
		``:                                             "url: missing",
		`url: "ftp://h/s3cret"`:                        "not a usable URL",
		`url: "https://x:s3cret@h"`:                    "Authorization header",
		`url: "https://h/?k=a#s3cret"`:                 "%23",
		`url: "https://h/?k=a s3cret"`:                 "%20",
		url + `reject_statuses: [401]`:                 "choose from [400 409 422]",
		url + `format: raw, batch_events: 101`:         "room for 100",
		url + `headers: {A: "s3cret\r\nForged: 1"}`:    "headers.A: holds a line break",
		url + `headers: {"A: s3cret\r\nForged": b}`:    "not a header's name and a value",
		url + `headers: {Authorization:Bearer s3cret}`: "not a header's name and a value",
		url + `headers: {A: b,s3cret}`:                 "not a header's name and a value",
		url + `headers: {A: ""}`:                       "empty",
		url + `headers: {Key: s3cret, key: s3cret}`:    "already set",
		url + `headers: {content-length: 1}`:           "the sink decides",
		url + `headers: {A_file: absent}`:              "headers.A_file",
	} {
		_, err := sinktest.Configure(t, Configure, "{gzip: false, "+text+"}")
		require.ErrorContains(t, err, words, text)
		assert.NotContains(t, err.Error(), webhooktest.Secret)
	}
}

func TestABasicPasswordIsMaskedAndShortValuesAreNot(t *testing.T) {
	receiver := webhooktest.Start(t, false)
	receiver.Fail(httpsinktest.Answer(401, "v2 has no user me with pass-s3cret"))
	s := sinktest.Open(t, Configure, fmt.Sprintf("{url: %q, headers: {Authorization: Basic bWU6cGFzcy1zM2NyZXQ=}}", receiver.URL+"/v2"))
	assert.ErrorContains(t, write(t, s, sinktest.Events(0, 1)...), "v2 has no user me with [redacted];")
}

func TestOnlyAPageThatAsksForAPersonIsNoDelivery(t *testing.T) {
	for body, delivered := range map[string]bool{
		"ok": true, "": true, "<html><body><p>Thanks</p></body></html>": true, `{"echo":"<form action=x>"}`: true,
		"\ufeff\n<HTML><FORM>": false, `<div id="app"></div><script src="app.js"></script>`: false,
		`<meta http-equiv="refresh" content="0;url=/sso">`: false, `<h1>Please sign in</h1><a href="/sso">Go</a>`: false,
	} {
		receiver := webhooktest.Start(t, false)
		receiver.Fail(httpsinktest.Answer(http.StatusOK, body, "Content-Type", "text/html; charset=utf-8"))
		s := open(t, receiver, "")
		_, checked := s.Check(t.Context())
		for _, err := range []error{write(t, s, sinktest.Events(0, 1)...), checked} {
			assert.Equal(t, delivered, err == nil, body)
			if err != nil {
				assert.ErrorContains(t, err, "sign-in")
			}
		}
	}
}
