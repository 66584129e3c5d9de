package chat

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/condition"
	"auditshipper/internal/config/timespec"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/digest"
)

const (
	// maxBodyBytes stays below the 28 KB that Teams takes, with room for what a workflow adds.
	maxBodyBytes = 24_000
	// maxListed is of groups, and of conditions. It keeps a message readable, and within Slack's 50 blocks.
	maxListed = 15
	// maxLineLength is in characters. It keeps each section within Slack's 3,000.
	maxLineLength = 700
)

// text is a message before it takes a service's form. Each string is one line of
// plain text, and only the title holds none that a user or a server has written.
type text struct {
	title    string
	sections []section
	notes    []string
	// command is "" for a message without events.
	command string
}

type section struct {
	heading string
	lines   []string
}

// composer words messages.
type composer struct {
	maxAge        timespec.Span
	searchCommand func(tenants []string) (command string, complete bool)
}

// fit encodes the message with as much listed as the services take.
func (c composer) fit(message sinks.Message, encode func(text) []byte) []byte {
	groups := message.Events.Groups()
	for listed := maxListed; ; listed-- {
		body := encode(c.compose(message, groups[:min(listed, len(groups))], listed))
		if len(body) <= maxBodyBytes || listed == 0 {
			return body
		}
	}
}

func (c composer) compose(message sinks.Message, groups []*digest.Group, maxConditions int) text {
	if message.Test {
		return text{title: "auditshipper: test message", notes: []string{"Messages about AvePoint audit events will arrive in this channel."}}
	}
	t := text{title: titleOf(message)}
	t.addConditions(message, maxConditions)
	events := message.Events
	if events.Count == 0 {
		return t
	}
	unlisted := events.Count - events.Old
	for _, group := range groups {
		t.sections = append(t.sections, sectionOf(group))
		unlisted -= group.Count
	}
	if unlisted > 0 {
		t.notes = append(t.notes, "Not listed for lack of room: "+plural(unlisted, "more event")+".")
	}
	if events.Old > 0 {
		t.notes = append(t.notes, fmt.Sprintf("Not listed because of their age (over %s): %s.", c.maxAge.Typed(), plural(events.Old, "event")))
	}
	command, complete := c.searchCommand(events.Tenants())
	if complete {
		t.notes = append(t.notes, "To see them all, run:")
	} else {
		t.notes = append(t.notes, "To see them all, run this with an archive's folder in place of ARCHIVE:")
	}
	t.command = display.Line(fmt.Sprintf("%s --from %s --to %s", command, display.Time(events.First), display.Time(events.Last.Add(time.Second))))
	return t
}

func titleOf(message sinks.Message) string {
	var parts []string
	if len(message.Began) > 0 {
		parts = append(parts, plural(len(message.Began), "error")+" began")
	}
	if len(message.Ended) > 0 {
		parts = append(parts, plural(len(message.Ended), "error")+" ended")
	}
	if message.Events.Count > 0 {
		parts = append(parts, plural(message.Events.Count, "AvePoint audit event"))
	}
	return "auditshipper: " + strings.Join(parts, ", ")
}

func (t *text) addConditions(message sinks.Message, limit int) {
	add := func(c condition.Condition, verb string, lines ...string) {
		if len(t.sections) < limit {
			t.sections = append(t.sections, newSection("Error "+verb+": "+c.Title(), lines...))
		}
	}
	for _, c := range message.Began {
		add(c, "began", "Since "+timeText(c.Since)+": "+c.Message, "Fix: "+c.Fix)
	}
	for _, c := range message.Ended {
		add(c, "ended", "It had lasted since "+timeText(c.Since)+".")
	}
	if more := len(message.Began) + len(message.Ended) - len(t.sections); more > 0 {
		t.notes = append(t.notes, "Not listed for lack of room: "+plural(more, "more error")+". Run auditshipper status to see those that hold.")
	}
}

func sectionOf(group *digest.Group) section {
	heading := fmt.Sprintf("%s × %s by %s", humanize.Comma(int64(group.Count)), cmp.Or(group.Action, "an unnamed action"), cmp.Or(group.User, "an unnamed user"))
	if group.Failed > 0 {
		heading += fmt.Sprintf(" (%s failed)", humanize.Comma(int64(group.Failed)))
	}
	tenant := "Tenant: " + group.Tenant
	for _, label := range group.Labels {
		tenant += ", " + label.Name + "=" + label.Value
	}
	when := "Time: " + timeText(group.First)
	if last := timeText(group.Last); last != timeText(group.First) {
		when += " to " + last
	}
	return newSection(heading, tenant, when, examplesText("Addresses", group.Addresses), examplesText("Objects", group.Objects))
}

// newSection leaves out empty lines.
func newSection(heading string, lines ...string) section {
	const maxHeadingLength = 300
	s := section{heading: display.Cut(display.Line(heading), maxHeadingLength)}
	for _, line := range lines {
		if line != "" {
			s.lines = append(s.lines, display.Cut(display.Line(line), maxLineLength))
		}
	}
	return s
}

func examplesText(name string, examples digest.Examples) string {
	if len(examples.Values) == 0 {
		return ""
	}
	line := name + ": " + strings.Join(examples.Values, ", ")
	if examples.More {
		line += " and others"
	}
	return line
}

func timeText(t time.Time) string { return t.UTC().Format(time.DateTime) + " UTC" }

func plural(count int, noun string) string {
	if count != 1 {
		noun += "s"
	}
	return humanize.Comma(int64(count)) + " " + noun
}
