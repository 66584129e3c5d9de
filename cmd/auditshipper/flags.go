package main

import (
	"cmp"
	"errors"
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/config/timespec"
)

// configFlag is --config.
type configFlag struct{ given string }

func addConfigFlag(command *cobra.Command) *configFlag {
	f := &configFlag{}
	command.Flags().StringVarP(&f.given, "config", "c", "", "the config `FILE` (default ./"+host.LocalConfig+" if it exists, else "+host.SystemConfig+")")
	return f
}

func (f *configFlag) path() string { return cmp.Or(f.given, host.DefaultConfig()) }

// asArgument repeats the flag, with a space before it, for a command that the user is told to run.
func (f *configFlag) asArgument() string {
	if f.given == "" {
		return ""
	}
	return " --config " + display.ShellWord(f.given)
}

// warnIfHiding warns if ./config.yaml is used although the service's config may have been meant.
func (f *configFlag) warnIfHiding() {
	if f.given == "" && host.LocalConfigHidesSystem() {
		console.Warn("./%s hides the service's config; for the service, add --config %s", host.LocalConfig, host.SystemConfig)
	}
}

func addJSONFlag(command *cobra.Command) *bool {
	return command.Flags().Bool("json", false, "print the result as JSON")
}

// parsedFlag is a flag that is read like a value of the config.
type parsedFlag[T any] struct {
	text  string
	value T
	parse func(string) (T, error)
}

func (f *parsedFlag[T]) String() string { return f.text }
func (f *parsedFlag[T]) Type() string   { return "value" }

func (f *parsedFlag[T]) Set(text string) (err error) {
	f.text = text
	f.value, err = f.parse(text)
	return err
}

// listFlag is a parsedFlag that may be repeated.
type listFlag[T any] struct {
	values *[]T
	parse  func(string) (T, error)
}

func (listFlag[T]) String() string { return "" }
func (listFlag[T]) Type() string   { return "value" }

func (f listFlag[T]) Set(text string) error {
	value, err := f.parse(text)
	*f.values = append(*f.values, value)
	return err
}

// shortenValue keeps a very long value from burying the reason why it is refused.
func shortenValue(_ *cobra.Command, err error) error {
	const maxQuoted = 200
	invalid, ok := errors.AsType[*pflag.InvalidValueError](err)
	if !ok || utf8.RuneCountInString(invalid.GetValue()) <= maxQuoted {
		return err
	}
	return fmt.Errorf("invalid argument %.40q… for \"--%s\" flag: %w", invalid.GetValue(), invalid.GetFlag().Name, invalid.Unwrap())
}

func addRetryFlag(command *cobra.Command) *time.Duration {
	return addRetryFlagAs(command, "stop retrying a tenant or a sink once it has failed for this `DURATION`")
}

func addRetryFlagAs(command *cobra.Command, usage string) *time.Duration {
	f := &parsedFlag[time.Duration]{text: "1m", value: time.Minute, parse: timespec.ParseDuration}
	command.Flags().Var(f, "retry-for", usage)
	return &f.value
}

func addTenantFlag(command *cobra.Command) *[]string {
	return command.Flags().StringSlice("tenant", nil, "only the tenant with this `NAME`; may be repeated")
}
