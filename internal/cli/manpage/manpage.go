// Package manpage writes the commands' help as man pages. cobra's own generator
// would read that plain text as Markdown, and so lose a wildcard's asterisks.
package manpage

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Manual is what all the pages share.
type Manual struct {
	Version    string
	Date       time.Time
	ExitStatus string
	// More is where the rest of the documentation lies.
	More string
}

// Write writes a page for the command, and for each visible one below it.
func (m Manual) Write(command *cobra.Command, dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for _, child := range children(command) {
		if err := m.Write(child, dir); err != nil {
			return err
		}
	}
	return os.WriteFile(filepath.Join(dir, pageName(command)+".1"), []byte(m.page(command)), 0o644)
}

func (m Manual) page(command *cobra.Command) string {
	var p page
	p.request("TH %s 1 %s %q", strings.ToUpper(pageName(command)), m.Date.UTC().Format(time.DateOnly), command.Root().Name()+" "+m.Version)
	// A flag or a path that is broken at a line's end cannot be copied.
	p.request("nh")
	p.request("ad l")
	p.section("NAME", pageName(command)+" - "+command.Short)
	synopsis := command.UseLine()
	if command.HasAvailableSubCommands() {
		synopsis = command.CommandPath() + " COMMAND [flags]"
	}
	p.section("SYNOPSIS", synopsis)
	p.section("DESCRIPTION", cmp.Or(command.Long, command.Short+"."))
	if command.HasAvailableSubCommands() {
		p.request("SH COMMANDS")
		for _, child := range children(command) {
			p.item(pageName(child)+"(1)", child.Short)
		}
	}
	p.request("SH OPTIONS")
	command.InitDefaultHelpFlag()
	command.InitDefaultVersionFlag()
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		if !flag.Hidden {
			p.item(describe(flag))
		}
	})
	if command.HasExample() {
		p.request("SH EXAMPLES")
		p.request("nf")
		for line := range strings.Lines(command.Example) {
			p.text(strings.TrimPrefix(line, "  "))
		}
		p.request("fi")
	}
	if !command.HasParent() {
		p.section("SEE ALSO", m.More)
		return p.String()
	}
	p.section("EXIT STATUS", m.ExitStatus)
	p.section("SEE ALSO", pageName(command.Parent())+"(1), "+m.More)
	return p.String()
}

func pageName(command *cobra.Command) string {
	return strings.ReplaceAll(command.CommandPath(), " ", "-")
}

func children(command *cobra.Command) (visible []*cobra.Command) {
	for _, child := range command.Commands() {
		if child.IsAvailableCommand() {
			visible = append(visible, child)
		}
	}
	return visible
}

func describe(flag *pflag.Flag) (term, meaning string) {
	value, meaning := pflag.UnquoteUsage(flag)
	term = strings.TrimSpace("--" + flag.Name + " " + value)
	if flag.Shorthand != "" {
		term = "-" + flag.Shorthand + ", " + term
	}
	switch flag.DefValue {
	case "", "false", "0", "0s", "[]":
		return term, meaning
	}
	return term, meaning + " (default " + flag.DefValue + ")"
}

// page is roff source.
type page struct{ strings.Builder }

// literal keeps roff from obeying a character, or from setting a look-alike that no shell takes.
var literal = strings.NewReplacer("\t", "    ", `\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, "~", `\(ti`, "^", `\(ha`)

func (p *page) request(format string, args ...any) { fmt.Fprintf(p, "."+format+"\n", args...) }

func (p *page) text(text string) {
	lines := strings.Split(strings.TrimSuffix(text, "\n"), "\n")
	for i, line := range lines {
		if line == "" {
			p.request("PP")
			continue
		}
		// An indented line is an item of a list, which roff must not join to the line before it.
		if i > 0 && lines[i-1] != "" && strings.HasPrefix(line, " ") {
			p.request("br")
		}
		fmt.Fprintln(p, `\&`+literal.Replace(line))
	}
}

func (p *page) section(title, text string) {
	p.request("SH %s", title)
	p.text(text)
}

func (p *page) item(term, meaning string) {
	p.request("TP")
	fmt.Fprintf(p, "\\fB%s\\fR\n", literal.Replace(term))
	p.text(meaning)
}
