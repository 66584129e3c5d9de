// Package demo runs the program against the built-in simulator of the API, so that
// it can be tried with no tenant and no network.
package demo

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"auditshipper/internal/aos/simulator"
	"auditshipper/internal/cli/display"
	"auditshipper/internal/config/scaffold"
	"auditshipper/internal/service"
)

const (
	recordCount = 5000
	historyDays = 28
	tenantName  = "simulated"
	archiveDir  = "archive"
	secretName  = "client-secret"
	outputFile  = "audit.jsonl"
	maskedSink  = "siem"
	maskKey     = "mask.key"
	configText  = `# This config works while the "auditshipper demo --serve" that wrote it is running.
state_dir: state
schedule: "@every 10s"
log: {level: %s, format: console}

tenants:
  - name: ` + tenantName + `
    api_url: %s
    token_url: %s
    client_id: %s
    client_secret: %s

# Add your own sinks here to try them.
sinks:
  - name: local
    type: file
    path: ` + outputFile + `
  - name: ` + maskedSink + `
    type: file
    path: siem/deletions.jsonl
    include: [{actionName: Delete Backup}]
    mask: {key_file: ` + maskKey + `, users: true, addresses: true}
  - name: vault
    type: archive
    path: ` + archiveDir + `
    signing_key_file: ` + scaffold.SigningKey + "\n"
)

// start makes the folder, starts a simulator with invented records, and writes a config for it.
func start(dir, logLevel string) (folder string, api *simulator.Server, err error) {
	folder, err = makeFolder(dir)
	if err != nil {
		return "", nil, err
	}
	api, err = simulator.Start(simulator.Options{Behaviour: simulator.Behaviour{PageSize: 250}})
	if err != nil {
		return "", nil, err
	}
	now := time.Now().Truncate(time.Second)
	from := now.AddDate(0, 0, -historyDays)
	published := simulator.Published(from)
	api.Add(append(published, simulator.Generate(1, recordCount-len(published), from, now)...)...)

	text := fmt.Sprintf(configText, logLevel, api.URL(), api.TokenURL(), simulator.DefaultClientID, simulator.DefaultClientSecret)
	err = errors.Join(
		os.WriteFile(filepath.Join(folder, scaffold.ConfigFile), []byte(text), 0o600),
		os.WriteFile(filepath.Join(folder, maskKey), []byte(rand.Text()+"\n"), 0o600),
		scaffold.Folder(folder).WriteSigningKeys(),
	)
	if err != nil {
		api.Close()
		return "", nil, err
	}
	fmt.Printf("A simulator of the AOS API is at %s, with %d records from the last %d days:\nthe two that AvePoint has published, and invented ones.\n", api.URL(), recordCount, historyDays)
	return folder, api, nil
}

// makeFolder keeps invented records away from a real config or state.
func makeFolder(dir string) (string, error) {
	if dir == "" {
		return os.MkdirTemp("", "auditshipper-demo-")
	}
	if entries, _ := os.ReadDir(dir); len(entries) > 0 {
		return "", fmt.Errorf("%w: %s is not empty; name a new folder, so that nothing is overwritten", service.ErrUsage, dir)
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return "", err
	}
	return filepath.Abs(dir)
}

// Serve keeps the simulator up, and adds records to it, until ctx ends. An empty dir
// stands for a new temporary folder.
func Serve(ctx context.Context, dir string) error {
	dir, api, err := start(dir, "info")
	if err != nil {
		return err
	}
	defer api.Close()
	secretFile := filepath.Join(dir, secretName)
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
`, simulator.DefaultClientID, api.URL(), api.TokenURL(), display.ShellWord(secretFile), display.ShellWord(filepath.Join(dir, scaffold.ConfigFile)))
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
