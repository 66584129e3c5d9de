package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/cli/host"
	"auditshipper/internal/config/scaffold"
)

const (
	demoRecords = 5000
	demoDays    = 28
	demoTenant  = "simulated"
	demoArchive = "archive"
	demoSecret  = "client-secret"
	demoOutput  = "audit.jsonl"
	demoConfig  = `# This config works while the "auditshipper demo --serve" that wrote it is running.
state_dir: state
schedule: "@every 10s"
log: {level: %s, format: console}

tenants:
  - name: ` + demoTenant + `
    api_url: %s
    token_url: %s
    client_id: %s
    client_secret: %s

# Add your own sinks here to try them.
sinks:
  - name: local
    type: file
    path: ` + demoOutput + `
  - name: vault
    type: archive
    path: ` + demoArchive + `
    signing_key_file: ` + scaffold.SigningKey + "\n"
)

func newDemo() *cobra.Command {
	command := &cobra.Command{
		Use:   "demo",
		Short: "Collect, seal, search and verify against a built-in simulator, with no config or network",
		Example: `  auditshipper demo
  auditshipper demo --serve --dir trial`,
		Args: arguments(),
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
		from := now.AddDate(0, 0, -demoDays)
		published := simulator.Published(from)
		api.Add(append(published, simulator.Generate(1, demoRecords-len(published), from, now)...)...)

		level := "warn"
		if *serve {
			level = "info"
		}
		path := filepath.Join(folder, host.LocalConfig)
		text := fmt.Sprintf(demoConfig, level, api.URL(), api.TokenURL(), simulator.DefaultClientID, simulator.DefaultClientSecret)
		if err := errors.Join(os.WriteFile(path, []byte(text), 0o600), scaffold.Folder(folder).WriteSigningKeys()); err != nil {
			return err
		}
		fmt.Printf("A simulator of the AOS API is at %s, with %d records from the last %d days:\nthe two that AvePoint has published, and invented ones.\n", api.URL(), demoRecords, demoDays)
		if *serve {
			return serveDemo(command.Context(), api, folder)
		}
		return tour{command.Context(), folder}.run()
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

func serveDemo(ctx context.Context, api *simulator.Server, dir string) error {
	secretFile := filepath.Join(dir, demoSecret)
	if err := os.WriteFile(secretFile, []byte(simulator.DefaultClientSecret+"\n"), 0o600); err != nil {
		return err
	}
	fmt.Printf(`It adds a record every two seconds until you press Ctrl-C.

To set up as you would for a real tenant, run this in another terminal, in an empty folder:

  auditshipper init --name contoso --client-id %s \
    --api-url %s --token-url %s \
    --client-secret-file %s

Or add your own sinks to its ready config, and run:

  auditshipper run --config %s
`, simulator.DefaultClientID, api.URL(), api.TokenURL(), display.ShellWord(secretFile), display.ShellWord(filepath.Join(dir, host.LocalConfig)))
	for ticks := time.Tick(2 * time.Second); ; {
		select {
		case now := <-ticks:
			second := now.Truncate(time.Second)
			api.Add(simulator.Generate(uint64(now.Unix()), 1, second.Add(-time.Second), second)...)
		case <-ctx.Done():
			return nil
		}
	}
}
