package e2e_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/zap"

	"auditshipper/internal/archive/writer"
	"auditshipper/internal/audit"
	"auditshipper/internal/platform/durable"
	"auditshipper/internal/sinks/sinktest"
)

// incident is the story of the guide: months of ordinary sign-ins, and one bad night.
func incident() (events []audit.Event) {
	add := func(at time.Time, user, address, action, object string) {
		record := fmt.Sprintf(`{"actionTime":%q,"actionUser":%q,"clientIP":%q,"actionName":%q,"objectName":%q}`, at.Format(time.RFC3339), user+"@contoso.com", address, action, object)
		events = append(events, sinktest.Event("contoso", record, 1))
	}
	night := time.Date(2026, 12, 22, 22, 31, 0, 0, time.UTC)
	for week := range 12 {
		add(night.AddDate(0, 0, -7*week).Add(-14*time.Hour), "ann", "192.0.2.10", "Sign In", "")
	}
	add(night.AddDate(0, 0, -2), "helpdesk", "203.0.113.61", "Sign In", "")
	add(night, "ann", "203.0.113.66", "Sign In", "")
	add(night.Add(4*time.Minute), "ann", "203.0.113.66", "Add User", "svc-sync@contoso.com")
	add(night.Add(8*time.Minute), "ann", "203.0.113.66", "Edit Retention", "Legal")
	for n, mailbox := range []string{"ceo", "payroll", "sales"} {
		add(night.Add(time.Duration(10+n)*time.Minute), "ann", "203.0.113.66", "Delete Backup", mailbox+"@contoso.com")
	}
	add(night.Add(40*time.Minute), "svc-sync", "203.0.113.66", "Sign In", "")
	return events
}

func TestTheGuideToAnIncidentShowsWhatItsCommandsPrint(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	require.NoError(t, writer.New(durable.OS{}, filepath.Join(dir, "archive"), nil, zap.NewNop()).Append(t.Context(), incident()))
	guide, err := os.ReadFile("../../docs/guides/investigate.md")
	require.NoError(t, err)

	examples := regexp.MustCompile("(?s)```console\n\\$ auditshipper (.*?[^\\\\])\n(.*?)```").FindAllStringSubmatch(string(guide), -1)
	require.Len(t, examples, 6)
	for _, example := range examples {
		args := strings.Fields(strings.NewReplacer("'", "", `\`, "").Replace(example[1]))
		assert.Equal(t, example[2], inFolder(t, dir, args...).RequireExit(0).Stdout, example[1])
	}
}
