package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/aos/simulator"
)

const (
	demoRecords = 5000
	demoDays    = 28
	demoOutput  = "audit.jsonl"
	demoConfig  = `# This config works while the "auditshipper demo --serve" that wrote it is running.
state_dir: state
schedule: "@every 10s"
log: {level: %s, format: console}

tenants:
  - name: simulated
    api_url: %s
    token_url: %s
    client_id: %s
    client_secret: %s

# Add your own sinks here to try them.
sinks:
  - name: local
    type: file
    path: ` + demoOutput + "\n"
)

func newDemo() *cobra.Command {
	command := &cobra.Command{
		Use:   "demo",
		Short: "Run the whole job against a built-in simulator, with no config or network",
		Example: `  auditshipper demo
  auditshipper demo --serve --dir trial`,
		Args: cobra.NoArgs,
	}
	dir := command.Flags().String("dir", "", "a new or empty `FOLDER` for the config, state and output (default: a temporary one)")
	serve := command.Flags().Bool("serve", false, "keep the simulator up and write a config for it, to try real sinks")
	command.RunE = func(command *cobra.Command, _ []string) error {
		folder, err := makeDemoFolder(*dir)
		if err != nil {
			return err
		}
		api, err := simulator.Start(simulator.Options{Behaviour: simulator.Behaviour{PageSize: 250}})
		if err != nil {
			return err
		}
		defer api.Close()
		now := time.Now().Truncate(time.Second)
		api.Add(simulator.Generate(1, demoRecords, now.AddDate(0, 0, -demoDays), now)...)

		level := "warn"
		if *serve {
			level = "info"
		}
		path := filepath.Join(folder, localConfig)
		text := fmt.Sprintf(demoConfig, level, api.URL(), api.TokenURL(), simulator.DefaultClientID, simulator.DefaultClientSecret)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			return err
		}
		fmt.Printf("A simulator of the AOS API is at %s, with %d invented records from the last %d days.\n", api.URL(), demoRecords, demoDays)
		if *serve {
			serveDemo(command.Context(), api, path)
			return nil
		}
		return runDemo(command.Context(), path)
	}
	return command
}

// makeDemoFolder keeps invented records away from a real config or state.
func makeDemoFolder(dir string) (string, error) {
	if dir == "" {
		return os.MkdirTemp("", "auditshipper-demo-")
	}
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return "", usageError("%s is not empty; name a new folder, so that nothing is overwritten", dir)
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return "", err
	}
	return filepath.Abs(dir)
}

func serveDemo(ctx context.Context, api *simulator.Server, configPath string) {
	fmt.Printf("It adds a record every two seconds until you press Ctrl-C. Add your sinks to its config, and in another terminal:\n\n  auditshipper run --config %s\n", configPath)
	for ticks := time.Tick(2 * time.Second); ; {
		select {
		case now := <-ticks:
			second := now.Truncate(time.Second)
			api.Add(simulator.Generate(uint64(now.Unix()), 1, second.Add(-time.Second), second)...)
		case <-ctx.Done():
			return
		}
	}
}

func runDemo(ctx context.Context, configPath string) error {
	output := filepath.Join(filepath.Dir(configPath), demoOutput)
	return withService(configPath, toWork, func(s session) error {
		results := s.results
		poll := func(heading string, sweep bool) error {
			fmt.Fprintf(results, "\n%s\n", heading)
			summary, err := s.Local.Once(ctx, sweep, time.Minute)
			if err != nil {
				return err
			}
			return printSummary(results, summary, false)
		}
		if err := poll("First poll:", false); err != nil {
			return err
		}
		fmt.Fprintf(results, "\nThe output is %s. It begins:\n", output)
		if err := showFirstEvents(results, output); err != nil {
			return err
		}
		return poll("Second poll, with a sweep of the last week. What it fetches again is not shipped again:", true)
	})
}

func showFirstEvents(out io.Writer, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	var rows [][]string
	for decoder := json.NewDecoder(file); len(rows) < 5; {
		var event struct {
			ID, Time string
			Record   struct{ ActionUser, ActionName, Product string }
		}
		if err := decoder.Decode(&event); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return err
		}
		rows = append(rows, []string{event.ID[:8] + "…", event.Time, event.Record.ActionUser, event.Record.ActionName, event.Record.Product})
	}
	return printTable(out, "ID\tTIME\tUSER\tACTION\tPRODUCT", rows)
}
