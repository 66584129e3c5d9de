// Package chat holds the sinks that post messages for people, to Microsoft Teams
// and to Slack. See docs/sinks/chat.md.
package chat

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"time"

	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/platform/transport"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

// service is what differs between Teams and Slack.
type service struct {
	// urlHelp says where the user gets the URL.
	urlHelp string
	encode  func(text) []byte
	advice  httpsink.Advice
}

// ConfigureTeams reads the keys of a sink of type teams.
func ConfigureTeams(block *setting.Block) sinks.Target { return configure(block, teams) }

// ConfigureSlack reads the keys of a sink of type slack.
func ConfigureSlack(block *setting.Block) sinks.Target { return configure(block, slack) }

func configure(block *setting.Block, to service) sinks.Target {
	settings, address := httpsink.ReadSettings(block), httpsink.ReadSecretURL(block, to.urlHelp)
	if address != nil && address.Scheme == "http" && !transport.IsLoopback(address) {
		block.Warn(block.SecretKey("url"), "plain http:// shows the URL, which is the secret, and each message to the network; write https://")
	}
	chat := &sinks.Chat{
		Interval:   setting.Parsed(block, "interval", "1m", timespec.ParsePositiveDuration),
		MaxAge:     setting.Parsed(block, "max_age", "8d", timespec.ParseSpan),
		Conditions: block.Bool("conditions", true),
	}
	if chat.Interval > 24*time.Hour {
		block.Fail("interval", "is over a day, and events would wait that long; write at most 24h")
	}
	if chat.MaxAge.Length() <= chat.Interval {
		block.Warn("max_age", "is no longer than interval, so most events are only counted; write a longer time, such as 8d (m is minutes)")
	}
	return sinks.Target{Chat: chat, DefaultInclude: sensitiveSelectors(), Open: func(env sinks.Env) (sinks.Sink, error) {
		client := settings.NewClient(httpsink.SecretsIn(address, nil)...)
		return &sink{service: to, url: address, client: client, composer: composer{chat.MaxAge, env.SearchCommand}}, nil
	}}
}

type sink struct {
	service
	composer
	url    *url.URL
	client *httpsink.Client
}

func (s *sink) Close() error { return s.client.Close() }

// failureInBody matches the answers with which Slack's API and the old connectors of Teams fail under a 200.
var failureInBody = regexp.MustCompile(`(?i)"ok"\s*:\s*false|delivery failed|returned HTTP error`)

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	header := http.Header{"Content-Type": {"application/json; charset=utf-8"}}
	reply, err := s.client.Do(ctx, http.MethodPost, s.url.String(), header, s.fit(*batch.Message, s.encode))
	switch {
	case err != nil:
		return err
	case reply.OK() && failureInBody.Match(reply.Body):
		return errors.New(reply.Describe("") + "; the message was not posted, so check that url is " + s.urlHelp)
	case reply.OK() && reply.IsPage():
		return fmt.Errorf("the server answered %d with a web page, which is no delivery; check that url is %s", reply.Status, s.urlHelp)
	}
	return reply.Err("", s.advice)
}

// Check leaves out the URL's path, since any request to it could start a workflow.
func (s *sink) Check(ctx context.Context) (string, error) {
	host := url.URL{Scheme: s.url.Scheme, Host: s.url.Host, Path: "/"}
	reply, err := s.client.Do(ctx, http.MethodHead, host.String(), nil, nil)
	if err == nil && reply.Status == http.StatusProxyAuthRequired {
		err = reply.Err("", nil)
	}
	return s.url.Host + " answers; nothing was posted, so prove the rest of the URL with `auditshipper test-message`", err
}
