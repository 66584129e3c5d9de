package file_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/file"
	"auditshipper/internal/sinks/sinktest"
	"auditshipper/test/harness"
)

func TestContract(t *testing.T) {
	sinktest.Contract(t, func(t *testing.T) sinktest.Subject {
		dir := filepath.Join(t.TempDir(), "logs")
		path := filepath.Join(dir, "audit.jsonl")
		return sinktest.Subject{
			Once: true,
			Open: func() sinks.Sink { return sinktest.Open(t, file.Configure, "path: "+path) },
			Received: func() (ids []string) {
				content, err := os.ReadFile(path)
				require.NoError(t, err)
				for _, event := range harness.ParseEvents(t, content) {
					ids = append(ids, event.ID)
				}
				return ids
			},
			Break: func() func() { return sinktest.BlockFolder(t, dir) },
		}
	})
}
