package main

import (
	"os"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/poller"
	"auditshipper/internal/timespec"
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

func addRetryFlag(command *cobra.Command) *time.Duration {
	f := &parsedFlag[time.Duration]{text: "1m", value: time.Minute, parse: timespec.ParseDuration}
	command.Flags().Var(f, "retry-for", "give up a tenant or a sink that has kept failing for this `DURATION`")
	return &f.value
}

func addTenantFlag(command *cobra.Command) *[]string {
	return command.Flags().StringSlice("tenant", nil, "only the tenant with this `NAME`; may be repeated")
}

// rangeFlags are --from and --to.
type rangeFlags struct{ from, to parsedFlag[timespec.Moment] }

func addRangeFlags(command *cobra.Command) *rangeFlags {
	f := &rangeFlags{}
	f.from.parse, f.to.parse = timespec.ParseMoment, timespec.ParseMoment
	command.Flags().Var(&f.from, "from", "the first `TIME` to include: a date (2026-04-03), RFC 3339 or a duration ago (30d), in UTC")
	command.Flags().Var(&f.to, "to", "the first `TIME` to leave out")
	return f
}

// bounds leaves an end zero where its flag is absent.
func (f *rangeFlags) bounds() (r poller.Range, err error) {
	now := time.Now().UTC().Truncate(time.Second)
	if f.from.text != "" {
		r.From = f.from.value.At(now)
	}
	if f.to.text != "" {
		if r.To = f.to.value.At(now); !r.From.Before(r.To) {
			return r, usageError("--from (%s) must lie before --to (%s), which is not included", timestamp(r.From), timestamp(r.To))
		}
	}
	return r, nil
}

// past is the range for asking the API, which ends now at the latest.
func (f *rangeFlags) past() (poller.Range, error) {
	r, err := f.bounds()
	if soon := time.Now().UTC().Truncate(time.Second).Add(time.Second); r.To.IsZero() || r.To.After(soon) {
		r.To = soon
	}
	if err == nil && !r.From.Before(r.To) {
		err = usageError("--from (%s) lies in the future; name an earlier time", timestamp(r.From))
	}
	return r, err
}

func timestamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
