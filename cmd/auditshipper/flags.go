package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/cli/display"
	"auditshipper/internal/config/timespec"
)

const (
	localConfig  = "config.yaml"
	systemConfig = "/etc/auditshipper/config.yaml"
)

// configFlag is --config.
type configFlag struct{ given string }

func addConfigFlag(command *cobra.Command) *configFlag {
	f := &configFlag{}
	command.Flags().StringVarP(&f.given, "config", "c", "", "the config `FILE` (default ./"+localConfig+" if it exists, else "+systemConfig+")")
	return f
}

func (f *configFlag) path() string {
	if f.given != "" {
		return f.given
	}
	if _, err := os.Stat(localConfig); err == nil {
		return localConfig
	}
	return systemConfig
}

// asArgument repeats the flag, with a space before it, for a command that the user is told to run.
func (f *configFlag) asArgument() string {
	if f.given == "" {
		return ""
	}
	return " --config " + display.ShellWord(f.given)
}

// warnIfHiding tells of a ./config.yaml that is taken where the service's may have been meant.
func (f *configFlag) warnIfHiding() {
	// A config that this user may not look at is there all the same.
	_, err := os.Stat(systemConfig)
	if f.given == "" && f.path() == localConfig && (err == nil || errors.Is(err, fs.ErrPermission)) && !sameFile(localConfig, systemConfig) {
		warn("./%s hides the service's config; for the service, add --config %s", localConfig, systemConfig)
	}
}

func warn(format string, args ...any) { fmt.Fprintf(os.Stderr, "warning: "+format+"\n", args...) }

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

func addRetryFlag(command *cobra.Command) *time.Duration {
	f := &parsedFlag[time.Duration]{text: "1m", value: time.Minute, parse: timespec.ParseDuration}
	command.Flags().Var(f, "retry-for", "give up a tenant or a sink that has kept failing for this `DURATION`")
	return &f.value
}

func addTenantFlag(command *cobra.Command) *[]string {
	return command.Flags().StringSlice("tenant", nil, "only the tenant with this `NAME`; may be repeated")
}
