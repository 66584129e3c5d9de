package main

import (
	"net/netip"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"auditshipper/internal/archive"
	"auditshipper/internal/archive/search"
	"auditshipper/internal/audit/mask"
	"auditshipper/internal/audit/match"
	"auditshipper/internal/cli/console"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/config"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/config/timespec"
)

// searchFlags say what to find, and how to print it.
type searchFlags struct {
	set     *pflag.FlagSet
	span    *rangeFlags
	tenants *[]string
	filter  search.Filter
	maskKey string

	configFile *configFlag
	sink       string

	countBy, fields []string
	zone            parsedFlag[*time.Location]
	output          parsedFlag[search.Output]
	asJSON, withBOM bool
}

func addSearchFlags(command *cobra.Command) *searchFlags {
	flags := command.Flags()
	f := &searchFlags{
		set: flags, span: addRangeFlags(command), tenants: addTenantFlag(command), configFile: addConfigFlag(command),
		zone:   parsedFlag[*time.Location]{text: "UTC", value: time.UTC, parse: timespec.ParseZone},
		output: parsedFlag[search.Output]{text: string(search.Table), value: search.Table, parse: search.ParseOutput},
	}
	flags.StringArrayVar(&f.filter.Users, "user", nil, "only this `USER`: the exact actionUser")
	flags.StringArrayVar(&f.filter.Products, "product", nil, "only this `PRODUCT`: its exact display name or code")
	flags.StringArrayVar(&f.filter.Actions, "action", nil, "only this `ACTION`: the exact actionName or action")
	flags.StringArrayVar(&f.filter.Texts, "text", nil, "only records with this `TEXT` as a substring of any value")
	flags.Var(listFlag[netip.Prefix]{&f.filter.Networks, match.ParseNetwork}, "ip", "only records whose clientIP has this `ADDRESS`, or one in this CIDR range")
	flags.Var(listFlag[string]{&f.filter.IDs, match.ParseID}, "id", "only the event with this `ID`, or whose id begins so")
	flags.Var(listFlag[match.Condition]{&f.filter.Conditions, match.ParseCondition}, "where", "only records for which `MEMBER=PATTERN` holds; * and ? are wildcards, and != negates")
	flags.Var(listFlag[match.Condition]{&f.filter.AnyOf, match.ParseCondition}, "any", "like --where, but only one such `MEMBER=PATTERN` needs to hold")
	flags.StringVar(&f.maskKey, "mask-key", "", "let --user and --text take a pseudonym, and --id a masked id, made with the key in this `FILE`")
	flags.StringVar(&f.sink, "as-sink", "", "print what the sink with this `NAME` would get, and count what it would not")
	flags.StringSliceVar(&f.countBy, "count-by", nil, "print counts by these `MEMBERS`, or by tenant, day, hour or address; the largest first")
	flags.StringSliceVar(&f.fields, "fields", nil, "the columns of a table or a CSV: `MEMBERS`, or time, id, tenant, day, hour or address")
	flags.Var(&f.zone, "tz", "read --from and --to, and print times, in this `ZONE`: Europe/Berlin, +02:00 or local")
	flags.BoolVar(&f.withBOM, "bom", false, "begin CSV with a byte-order mark, so that Excel reads it as UTF-8")
	flags.Var(&f.output, "output", "the `FORM` of the results: table, jsonl or csv")
	flags.BoolVar(&f.asJSON, "json", false, "the same as --output jsonl")
	return f
}

func (f *searchFlags) query() (query search.Search, err error) {
	// An unset shell variable must not widen a search, nor quietly empty it.
	for name, values := range map[string][]string{
		"tenant": *f.tenants, "user": f.filter.Users, "product": f.filter.Products, "action": f.filter.Actions, "text": f.filter.Texts,
		"count-by": f.countBy, "fields": f.fields, "as-sink": {f.sink}, "mask-key": {f.maskKey},
	} {
		if f.set.Changed(name) && (len(values) == 0 || slices.Contains(values, "")) {
			return query, usageError("--%s is empty; give it a value or leave it out", name)
		}
	}
	query.Filter = f.filter
	for _, read := range []func(*search.Search) error{f.readOutput, f.readColumns, f.readMaskKey, f.readSink} {
		if err := read(&query); err != nil {
			return query, err
		}
	}
	query.Zone, f.span.zone = f.zone.value, f.zone.value
	bounds, err := f.span.bounds()
	query.Selection = archive.Selection{From: bounds.From, To: bounds.To, Tenants: *f.tenants}
	if err == nil {
		warnOfMisspeltMembers(query)
	}
	return query, err
}

func (f *searchFlags) readOutput(query *search.Search) error {
	query.Output = f.output.value
	if f.asJSON {
		if f.set.Changed("output") && query.Output != search.JSONL {
			return usageError("--json means --output jsonl, not %s; give only one of them", query.Output)
		}
		query.Output = search.JSONL
	}
	if f.withBOM && query.Output != search.CSV {
		return usageError("--bom is for CSV; add --output csv, or leave it out")
	}
	return nil
}

func (f *searchFlags) readColumns(query *search.Search) (err error) {
	switch {
	case len(f.fields) > 0 && len(f.countBy) > 0:
		return usageError("--count-by has its own columns; leave out --fields")
	case len(f.fields) > 0 && query.Output == search.JSONL:
		return usageError("--fields is for a table or a CSV, since JSON lines are whole events; use --output csv, or pick fields with jq")
	}
	query.CountBy, err = search.ParseColumns(f.countBy)
	if err != nil {
		return usageError("--count-by: %v", err)
	}
	query.Fields, err = search.ParseFields(f.fields)
	if err != nil {
		return usageError("--fields: %v", err)
	}
	return nil
}

func (f *searchFlags) readMaskKey(query *search.Search) error {
	if f.maskKey == "" {
		return nil
	}
	secret, err := setting.ReadKey(f.maskKey)
	if err == nil {
		query.Filter.MaskKey, err = mask.NewKey(secret)
	}
	if err != nil {
		return usageError("--mask-key: %v; name the file that is the sink's mask.key_file", err)
	}
	return nil
}

func (f *searchFlags) readSink(query *search.Search) error {
	if f.sink == "" {
		if f.set.Changed("config") {
			return usageError("--config is only for --as-sink; leave it out")
		}
		return nil
	}
	f.configFile.warnIfHiding()
	c, err := config.LoadRulesOf(f.configFile.path(), f.sink)
	if err != nil {
		return err
	}
	found, err := c.SinksNamed(f.sink)
	if err != nil {
		return usageError("--as-sink: the sink %v", err)
	}
	sink := found[0]
	query.Sink = &search.Sink{Takes: sink.EntryTakes, Rules: sink.Rules, Format: sink.Format}
	if sink.Format != nil && !slices.ContainsFunc([]string{"output", "json", "fields", "count-by"}, f.set.Changed) {
		query.Output = search.SinkFormat
	}
	return nil
}

// warnOfMisspeltMembers keeps a typo from passing for a member that no record has.
func warnOfMisspeltMembers(query search.Search) {
	check := func(name, meant string) {
		if meant != "" {
			console.Warn("%s is not a documented member; did you mean %s?", display.Line(name), display.Line(meant))
		}
	}
	for _, condition := range slices.Concat(query.Filter.Conditions, query.Filter.AnyOf) {
		check(condition.Field.String(), condition.Field.Suggestion())
	}
	for _, column := range slices.Concat(query.CountBy, query.Fields) {
		check(column.String(), column.Suggestion())
	}
}
