package chat

import (
	"encoding/json"
	"net/http"
	"strings"

	"auditshipper/internal/sinks/httpsink"
)

var slack = service{
	urlHelp: "the URL of a Slack incoming webhook",
	encode:  encodeBlocks,
	advice: httpsink.Advice{
		http.StatusBadRequest: "check that url is an incoming webhook's, and not a workflow's",
		http.StatusForbidden:  "check that url is whole, and that the workspace lets this app post to the channel",
		http.StatusNotFound:   "the webhook was removed, or url is not whole; make a new incoming webhook, and set url",
		http.StatusGone:       "the channel is archived; restore it, or make a webhook for another",
	},
}

type slackMessage struct {
	// Text is shown in notifications. Slack reads it as markup, so it gets only the title.
	Text        string       `json:"text"`
	Blocks      []slackBlock `json:"blocks"`
	UnfurlLinks bool         `json:"unfurl_links"`
	UnfurlMedia bool         `json:"unfurl_media"`
}

type slackBlock struct {
	Type string    `json:"type"`
	Text plainText `json:"text"`
}

// plainText is the only kind in which <!channel> pages nobody.
type plainText struct {
	Type string `json:"type"`
	Text string `json:"text"`
	// Emoji is always false, so that 2001:db8:100::1 shows no picture.
	Emoji bool `json:"emoji"`
}

func encodeBlocks(t text) []byte {
	message := slackMessage{Text: t.title}
	add := func(kind string, lines ...string) {
		if joined := strings.Join(lines, "\n"); joined != "" {
			message.Blocks = append(message.Blocks, slackBlock{kind, plainText{Type: "plain_text", Text: joined}})
		}
	}
	add("header", t.title)
	for _, s := range t.sections {
		add("section", append([]string{s.heading}, s.lines...)...)
	}
	add("section", t.notes...)
	add("section", t.command)
	body, _ := json.Marshal(message) // Strings always encode.
	return body
}
