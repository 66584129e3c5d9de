package main

import (
	"fmt"
	"slices"
)

// sinkRules measures what selecting and masking add to a backfill into a file.
func sinkRules(b *bench) {
	api := b.servePages(million, 90, 1000, 0)
	defer api.Close()
	cases := []struct {
		name, keys string
		dropsSome  bool
		bound      float64
	}{
		{name: "no rules"},
		{"three terms that keep some events", `include: [{product: "Cloud Backup*", actionName: ["delete*", "restore*"], address: [0.0.0.0/0, "::/0"]}]`, true, 1.15},
		// The worst case: every event passes, and only after all three terms, so nothing is saved in writing.
		{"three terms that keep every event", `include: [{product: "*", actionName: ["delete*", "?*"], address: [10.0.0.0/8, 0.0.0.0/0, "::/0"]}]`, false, 1.15},
		{"a mask of users and addresses", "mask: {key: 0123456789abcdef, users: true, addresses: true}", false, 1.5},
	}
	// They take turns, and each is compared with the plain run beside it, so that a slow minute cannot decide a ratio.
	seconds, delivered := make([][]float64, len(cases)), make([]int, len(cases))
	for range 9 {
		for n, c := range cases {
			i := b.install(api, setup{}, fmt.Sprintf("{name: local, type: file, path: audit.jsonl, %s}", c.keys))
			u := i.backfill(0)
			sink := u.summary().Sinks[0]
			expect("events delivered or filtered", sink.Delivered+sink.Filtered, million)
			expect("lines in the file", countLines(i.path("audit.jsonl")), sink.Delivered)
			if !c.dropsSome {
				expect("percent of the events that were filtered", sink.Filtered*100/million, 0)
			}
			delivered[n] = sink.Delivered
			seconds[n] = append(seconds[n], u.seconds)
			i.remove()
		}
	}
	for n, c := range cases {
		b.show("1,000,000 records with "+c.name, middle(seconds[n]), "s")
		if n > 0 {
			b.show("  events delivered", 100*float64(delivered[n])/million, "%")
			ratios := slices.Clone(seconds[n])
			for round := range ratios {
				ratios[round] /= seconds[0][round]
			}
			b.atMost("  time against no rules", middle(ratios), "times", c.bound)
		}
	}
}
