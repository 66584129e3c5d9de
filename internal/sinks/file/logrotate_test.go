package file

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

func TestRealLogrotateBetweenAKillAndTheRestart(t *testing.T) {
	program, err := exec.LookPath("logrotate")
	if err != nil {
		harness.Lacking(t, "logrotate")
	}
	for _, options := range []string{"nocreate", "create", "copytruncate", "compress", "compress\ndelaycompress", "copytruncate\ncompress"} {
		for _, earlier := range []int{0, 2} {
			t.Run(fmt.Sprintf("%s after %d lines", options, earlier), func(t *testing.T) {
				r, batch := newRig(t, "a.log"), batchOf(earlier, 6-earlier)
				r.write(batchOf(0, earlier))
				r.suffer(batch, killedInWrite)

				config := filepath.Join(t.TempDir(), "logrotate.conf")
				require.NoError(t, os.Chmod(r.disk.Root, 0o700))
				// faultfs keeps a second hard link, for which logrotate would skip the file.
				require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, "%q {\nallowhardlink\nrotate 3\n%s\n}\n", r.at("a.log"), options), 0o600))
				output, err := exec.CommandContext(t.Context(), program, "--force", "--state", config+".state", config).CombinedOutput()
				require.NoError(t, err, "%s", output)
				require.Empty(t, r.files()["a.log"], "not rotated: %s", output)
				r.disk.Settle()
				assert.Equal(t, lines(0, 6), joined(r.finish(batch)))
			})
		}
	}
}
