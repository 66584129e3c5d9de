package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"auditshipper/internal/platform/spelling"
	"auditshipper/internal/service"
)

func usageError(format string, args ...any) error {
	return fmt.Errorf("%w: %s", service.ErrUsage, fmt.Sprintf(format, args...))
}

// arguments accepts exactly one argument for each description, such as "DIR (the folder of an archive)".
func arguments(descriptions ...string) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		wanted := len(descriptions)
		switch {
		case len(args) < wanted:
			return withExample(command, "needs "+listOf(descriptions[len(args):]))
		case len(args) == wanted:
			return nil
		case wanted == 0:
			return withExample(command, fmt.Sprintf("takes only flags, but got the argument %q", args[0]))
		default:
			return withExample(command, fmt.Sprintf("takes only %s, but also got %q", listOf(descriptions), args[wanted]))
		}
	}
}

// requireFlags names the flags that are marked as required and were not given.
func requireFlags(command *cobra.Command) error {
	var missing []string
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		if flag.Annotations[cobra.BashCompOneRequiredFlag] != nil && !flag.Changed {
			value, _ := pflag.UnquoteUsage(flag)
			missing = append(missing, "--"+flag.Name+" "+value)
		}
	})
	if missing == nil {
		return nil
	}
	return withExample(command, "needs "+listOf(missing))
}

// requireSubcommand is the Args of a command that only groups others.
func requireSubcommand(command *cobra.Command, args []string) error {
	if len(args) == 0 {
		return withExample(command, "needs one of the commands "+listOf(subcommands(command)))
	}
	return withExample(command, fmt.Sprintf("has no command %q; %s", args[0], spelling.Hint(args[0], subcommands(command))))
}

func subcommands(command *cobra.Command) (names []string) {
	for _, child := range command.Commands() {
		if child.IsAvailableCommand() {
			names = append(names, child.Name())
		}
	}
	return names
}

// withExample says what is wrong with a call of the command, and shows the first example of its help.
func withExample(command *cobra.Command, problem string) error {
	name := strings.TrimPrefix(command.CommandPath(), command.Root().Name()+" ")
	example, _, _ := strings.Cut(command.Example, "\n")
	return fmt.Errorf("%s %s. For example:\n%s", name, problem, example)
}

// listOf returns "a", "a and b", or "a, b and c".
func listOf(items []string) string {
	last := len(items) - 1
	if last == 0 {
		return items[0]
	}
	return strings.Join(items[:last], ", ") + " and " + items[last]
}
