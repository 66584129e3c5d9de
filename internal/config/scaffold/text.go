package scaffold

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var readAsWritten = regexp.MustCompile(`^[\w./][\w./-]*(:[\w./-]+)*$`)

// scalar spells text so that the config's reader returns it unchanged.
func scalar(text string) string {
	if readAsWritten.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(strings.ReplaceAll(text, "${", "$${")) // YAML has all of Go's escapes.
}

func tenantText(a Answers, credential string) string {
	text := "tenants:\n  - name: " + scalar(a.Name) + "\n"
	for _, pair := range [][2]string{{"region", strings.ToLower(a.Region)}, {"api_url", a.APIURL}, {"token_url", a.TokenURL}, {"client_id", a.ClientID}} {
		if pair[1] != "" {
			text += "    " + pair[0] + ": " + scalar(pair[1]) + "\n"
		}
	}
	return text + "    " + credential + "\n"
}

func (s Site) configText(a Answers, credential string) string {
	heartbeat, chat := s.alertTexts(a.Alerts)
	return fmt.Sprintf(`# The config of auditshipper. docs/reference/configuration.md describes every key.
# After a change, run: auditshipper check

# Keep this folder: it remembers what was shipped.
state_dir: %s
# When "run" polls: cron, in UTC.
schedule: "*/5 * * * *"
# For /metrics and /healthz:
# listen: 127.0.0.1:9464
# An outside monitor's URL, which gets a request after each round of polls while all is well:
%s

%s    # How far back the first run goes: 30d, 6mo, 3y or a date.
    start: 30d

sinks:
  # A line of JSON for each event, for you or a log agent to read.
  - name: local
    type: file
    path: %s

  # The evidence: compressed, chained and signed. It is kept for ever unless you set retention.
  - name: vault
    type: archive
    path: %s
    signing_key_file: %s
    # retention: 7y

  # A message when someone does something sensitive, such as deleting backups, and when collecting fails.
%s`, scalar(s.State), heartbeat, tenantText(a, credential), scalar(s.Lines), scalar(s.Archive), SigningKey, chat)
}
