package chat

import (
	"encoding/json"
	"net/http"
	"strings"

	"auditshipper/internal/sinks/httpsink"
)

const teamsAccessAdvice = "check that url is whole, and that the workflow's trigger lets anyone call it"

var teams = service{
	urlHelp: `the URL of a Teams workflow that starts "When a Teams webhook request is received"`,
	encode:  encodeCard,
	advice: httpsink.Advice{
		http.StatusBadRequest:   "check that the workflow is turned on, and that its owner's account still exists",
		http.StatusUnauthorized: teamsAccessAdvice,
		http.StatusForbidden:    teamsAccessAdvice,
		http.StatusNotFound:     "the workflow may have been deleted; make a new one, and set url",
	},
}

type teamsMessage struct {
	Type        string            `json:"type"`
	Attachments []teamsAttachment `json:"attachments"`
}

type teamsAttachment struct {
	ContentType string `json:"contentType"`
	Content     card   `json:"content"`
}

// card is an Adaptive Card.
type card struct {
	Schema  string          `json:"$schema"`
	Type    string          `json:"type"`
	Version string          `json:"version"`
	Body    []richTextBlock `json:"body"`
	Teams   cardOptions     `json:"msteams"`
}

type cardOptions struct {
	Width string `json:"width"`
}

// richTextBlock is the only element whose text is not read as Markdown.
type richTextBlock struct {
	Type      string    `json:"type"`
	Spacing   string    `json:"spacing,omitempty"`
	Separator bool      `json:"separator,omitempty"`
	Inlines   []textRun `json:"inlines"`
}

type textRun struct {
	Type     string `json:"type"`
	Text     string `json:"text"`
	Size     string `json:"size,omitempty"`
	Weight   string `json:"weight,omitempty"`
	FontType string `json:"fontType,omitempty"`
}

func encodeCard(t text) []byte {
	content := card{Schema: "http://adaptivecards.io/schemas/adaptive-card.json", Type: "AdaptiveCard", Version: "1.2", Teams: cardOptions{"Full"}}
	add := func(block richTextBlock, run textRun) {
		run.Type, run.Text = "TextRun", withoutTemplates(run.Text)
		block.Type, block.Inlines = "RichTextBlock", []textRun{run}
		content.Body = append(content.Body, block)
	}
	add(richTextBlock{}, textRun{Text: t.title, Size: "Medium", Weight: "Bolder"})
	for _, s := range t.sections {
		add(richTextBlock{Separator: true}, textRun{Text: s.heading, Weight: "Bolder"})
		for _, line := range s.lines {
			add(richTextBlock{Spacing: "None"}, textRun{Text: line})
		}
	}
	for i, note := range t.notes {
		add(richTextBlock{Separator: i == 0}, textRun{Text: note})
	}
	if t.command != "" {
		add(richTextBlock{Spacing: "Small"}, textRun{Text: t.command, FontType: "Monospace"})
	}
	body, _ := json.Marshal(teamsMessage{"message", []teamsAttachment{{"application/vnd.microsoft.card.adaptive", content}}}) // Strings always encode.
	return body
}

// withoutTemplates puts a space of no width between braces, or the card would expand {{DATE(…)}}.
func withoutTemplates(line string) string {
	for strings.Contains(line, "{{") {
		line = strings.ReplaceAll(line, "{{", "{\u200b{")
	}
	return line
}
