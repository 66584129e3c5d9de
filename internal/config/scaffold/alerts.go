package scaffold

import (
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"

	"auditshipper/internal/config/secret"
)

// Alerts are the optional answers: who hears of sensitive events, and of silence.
type Alerts struct {
	// Both URLs are secrets, so a flag names a file that holds one.
	ChatURLFile, HeartbeatURLFile string
	ChatURL, HeartbeatURL         secret.Text
	// ChatType is teams or slack.
	ChatType string
}

const (
	chatFile, heartbeatFile = "chat-url", "heartbeat-url"
	teams, slack            = "teams", "slack"
)

// chatDomains are where the two services give out webhooks.
var chatDomains = map[string]string{
	"slack.com": slack, "slack-gov.com": slack,
	"powerplatform.com": teams, "logic.azure.com": teams, "logic.azure.us": teams, "webhook.office.com": teams,
}

// guessChatType leaves ChatType empty for a URL on another host, such as a proxy.
func (a *Alerts) guessChatType() {
	address, err := url.Parse(string(a.ChatURL))
	for domain, kind := range chatDomains {
		if err == nil && a.ChatType == "" && strings.HasSuffix("."+strings.ToLower(address.Hostname()), "."+domain) {
			a.ChatType = kind
		}
	}
}

func (a *Alerts) readFlags() (err error) {
	a.ChatType = strings.ToLower(strings.TrimSpace(a.ChatType))
	if a.HeartbeatURLFile != "" {
		a.HeartbeatURL, err = readSecret("--heartbeat-url-file", a.HeartbeatURLFile, "the monitor's URL")
	}
	if a.ChatURLFile != "" && err == nil {
		a.ChatURL, err = readSecret("--chat-url-file", a.ChatURLFile, "the webhook's URL")
		a.guessChatType()
	}
	switch {
	case err != nil:
		return err
	case a.ChatType != "" && a.ChatURL == "":
		return errors.New("--chat-type needs --chat-url-file")
	case a.ChatURL != "" && a.ChatType != teams && a.ChatType != slack:
		return errors.New("the URL does not tell which chat service it is; add --chat-type teams or --chat-type slack")
	}
	return nil
}

// askAlerts offers what the flags have not given.
func (i Interview) askAlerts(a *Answers) error {
	if a.ChatURL == "" {
		fmt.Fprintln(i.out, "A Teams or Slack channel can get a message when someone deletes backups or does\nsomething else that is sensitive, and when collecting fails.")
		if err := i.offer(a, &a.ChatURL, "The channel's webhook URL (not shown), or Enter for none"); err != nil {
			return err
		}
		a.guessChatType()
	}
	for a.ChatURL != "" && a.ChatType == "" {
		typed, err := i.ask("Is that teams or slack", false)
		if err != nil {
			return err
		}
		if kind := strings.ToLower(typed); kind == teams || kind == slack {
			a.ChatType = kind
		}
	}
	if a.HeartbeatURL != "" {
		return nil
	}
	defer fmt.Fprintln(i.out)
	fmt.Fprintln(i.out, "\nAn outside monitor can warn you when auditshipper stops. It gets a request after\neach round of polls, as long as all is well.")
	return i.offer(a, &a.HeartbeatURL, "The monitor's heartbeat URL (not shown), or Enter for none")
}

// offer asks until the field, which is one of a's, is valid or left empty.
func (i Interview) offer(a *Answers, field *secret.Text, question string) error {
	for {
		typed, err := i.ask(question, true)
		*field = secret.Text(typed)
		if err != nil || i.accepts(a) {
			return err
		}
	}
}

// alertFiles keeps the URLs out of the config, which anyone may read.
func (s Site) alertFiles(a Alerts) (files []File) {
	if a.ChatURL != "" {
		files = append(files, File{filepath.Join(s.Secrets, chatFile), "the chat channel's webhook URL", []byte(string(a.ChatURL) + "\n"), true})
	}
	if a.HeartbeatURL != "" {
		files = append(files, File{filepath.Join(s.Secrets, heartbeatFile), "the monitor's heartbeat URL", []byte(string(a.HeartbeatURL) + "\n"), true})
	}
	return files
}

// ChatSink is the name of the sink that a chat URL makes.
const ChatSink = "chat"

// alertTexts returns the config's lines for both. Those without an answer are comments.
func (s Site) alertTexts(a Alerts) (heartbeat, chat string) {
	heartbeat = "heartbeat_url_file: " + scalar(filepath.Join(s.Secrets, heartbeatFile))
	if a.HeartbeatURL == "" {
		heartbeat = "# " + heartbeat
	}
	indent, kind := "  ", a.ChatType
	if a.ChatURL == "" {
		indent, kind = "  # ", "teams  # or slack"
	}
	for _, line := range []string{"- name: " + ChatSink, "  type: " + kind, "  url_file: " + scalar(filepath.Join(s.Secrets, chatFile))} {
		chat += indent + line + "\n"
	}
	return heartbeat, chat
}
