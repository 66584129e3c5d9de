package control

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/aos/probe"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/progress"
	"auditshipper/internal/service"
	"auditshipper/test/harness"
)

// reportsProgress runs a long operation, and requires that it succeeds and reports progress.
func reportsProgress[Request, Result any](t *testing.T, operation func(context.Context, Request, progress.Func) (Result, error), request Request) Result {
	t.Helper()
	reports := 0
	result, err := operation(t.Context(), request, func(progress.Update) { reports++ })
	require.NoError(t, err)
	assert.Positive(t, reports)
	return result
}

func TestLongOperationsCrossTheSocketWithTheirProgress(t *testing.T) {
	r := newRig(t)
	client := r.serve(nil)

	collected := reportsProgress(t, client.Backfill, service.BackfillRequest{Selection: r.history})
	assert.Equal(t, records, collected.Tenants[0].New)

	require.NoError(t, os.Remove(harness.ArchiveFiles(t, r.archive)[0]))
	assert.False(t, reportsProgress(t, client.Reconcile, r.history).OK)
	repaired := reportsProgress(t, client.Repair, service.RepairRequest{Sink: "vault", RetryFor: harness.MaxWait})
	assert.Len(t, repaired.Repairs, 1)
	compared, err := client.Reconcile(t.Context(), r.history, nil)
	require.NoError(t, err)
	assert.True(t, compared.OK)

	replayed := reportsProgress(t, client.Replay, service.ReplayRequest{Selection: r.history, Dir: r.archive, Sink: "out"})
	assert.Equal(t, records, replayed.Read)
}

func TestShortOperationsCrossTheSocket(t *testing.T) {
	r, ctx := newRig(t), t.Context()
	r.leaveDeadLetters()
	reloaded := make(chan struct{}, 1)
	client := r.serve(func() error {
		reloaded <- struct{}{}
		return nil
	})

	status, err := client.Status(ctx)
	require.NoError(t, err)
	assert.Equal(t, r.service.StatePath(), status.State)

	var letters []service.DeadLetter
	require.NoError(t, client.DeadLetters(ctx, []string{"out"}, func(letter service.DeadLetter) { letters = append(letters, letter) }))
	require.Len(t, letters, 1)
	assert.Equal(t, rejectedRecord, string(letters[0].Record), "a record crosses byte for byte")

	retried, err := client.RetryDeadLetters(ctx, service.RetryRequest{Sinks: []string{"out"}, RetryFor: harness.MaxWait})
	require.NoError(t, err)
	assert.Equal(t, []service.SinkSummary{{Name: "out", Delivered: 1}}, retried.Sinks)

	dropped, err := client.DropDeadLetters(ctx, []string{"vault"})
	require.NoError(t, err)
	assert.Equal(t, []service.Dropped{{Sink: "vault", DeadLetters: 1}}, dropped)

	forgotten, err := client.ForgetSink(ctx, "removed")
	require.NoError(t, err)
	assert.Equal(t, service.Forgotten{Sink: "removed", DeadLetters: 1}, forgotten)

	accepted, err := client.Accept(ctx, service.AcceptRequest{Sinks: []string{"VAULT"}, DryRun: true})
	require.NoError(t, err)
	assert.True(t, accepted.DryRun)
	assert.Equal(t, "vault", accepted.Sinks[0].Name)

	var checked []string
	require.NoError(t, client.Check(ctx, func(finding service.Finding) { checked = append(checked, finding.Name) }))
	assert.Subset(t, checked, []string{"contoso", "out", "vault"})

	var probed []probe.Report
	require.NoError(t, client.Probe(ctx, nil, func(report probe.Report) { probed = append(probed, report) }))
	assert.Len(t, probed, 1)

	copies, err := client.OwnCredentialCopies(ctx)
	require.NoError(t, err)
	assert.Equal(t, service.OwnCredentialCopies(), copies)

	require.NoError(t, client.Reload(ctx))
	assert.Len(t, reloaded, 1)
}

// The kind of an error decides the command's exit code.
func TestErrorsKeepTheirTextAndKind(t *testing.T) {
	failures := make(chan error, 1)
	client := newRig(t).serve(func() error { return <-failures })
	for _, sent := range []error{
		errors.New("the disk is full"),
		fmt.Errorf("%w: no such sink", service.ErrUsage),
		&setting.Error{Problems: []string{"config.yaml:3: unknown key", "config.yaml:9: missing"}},
	} {
		failures <- sent
		got := client.Reload(t.Context())

		assert.EqualError(t, got, sent.Error())
		assert.Equal(t, errors.Is(sent, service.ErrUsage), errors.Is(got, service.ErrUsage), sent)
		assert.Equal(t, errors.As(sent, new(*setting.Error)), errors.As(got, new(*setting.Error)), sent)
	}

	_, err := client.Replay(t.Context(), service.ReplayRequest{Sink: "absent"}, nil)
	assert.ErrorIs(t, err, service.ErrUsage)
}

// A command may meet a daemon of another version.
func TestWireFormatStays(t *testing.T) {
	r := newRig(t)
	assert.Subset(t, slices.Collect(maps.Keys(routes(r.service, nil))), strings.Fields(
		"status backfill reconcile replay repair dead-letters retry drop credentials forget-sink accept probe check reload"))
	client := r.serve(nil)
	for request, want := range map[string]string{
		`{"sinks":["vault"],"dry_run":true}`: `{"result":{"dry_run":true,"tenants":[],"sinks":[{"name":"vault","consents":[]}]}}`,
		``:                                   `{"failure":{"text":"unexpected end of JSON input","usage":false,"config":false}}`,
	} {
		reply, err := client.post(t.Context(), "accept", []byte(request))
		require.NoError(t, err)
		got, err := io.ReadAll(reply)
		require.NoError(t, errors.Join(err, reply.Close()))
		assert.Equal(t, want+"\n", string(got))
	}

	_, err := call[empty](t.Context(), client, "from-a-later-version", empty{})
	assert.ErrorContains(t, err, "restart it")
}

func TestLongCommandLetsOthersOnlyLook(t *testing.T) {
	r := newRig(t)
	stop, err := ServeReadOnly(r.service)
	require.NoError(t, err)
	defer stop()
	client := r.dial()

	_, err = client.Status(t.Context())
	assert.NoError(t, err)
	_, err = client.DropDeadLetters(t.Context(), []string{"out"})
	assert.ErrorContains(t, err, "is locked")
}

func TestStopEndsARunningOperationAndRemovesTheSocket(t *testing.T) {
	r := newRig(t)
	stateDir := r.service.Config().StateDir
	running := make(chan struct{})
	stop, err := serve(r.service, map[string]route{"reload": plain(func(ctx context.Context, _ empty) (empty, error) {
		close(running)
		<-ctx.Done()
		return empty{}, context.Cause(ctx)
	})})
	require.NoError(t, err)
	socket, err := os.Stat(filepath.Join(stateDir, SocketName))
	require.NoError(t, err)
	assert.Equal(t, os.FileMode(0o600), socket.Mode().Perm())
	client, ended := r.dial(), make(chan error)
	go func() { ended <- client.Reload(t.Context()) }()

	<-running
	stop()

	assert.ErrorContains(t, <-ended, "nothing is lost")
	client, err = Dial(t.Context(), stateDir)
	assert.NoError(t, err)
	assert.Nil(t, client)
}
