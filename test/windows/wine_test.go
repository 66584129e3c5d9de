package windows_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"auditshipper/test/harness"
)

const linker = "x86_64-w64-mingw32-ld"

func TestMain(m *testing.M) {
	if !harness.ServersRequired() {
		os.Exit(m.Run()) // The test skips, so the program need not be built.
	}
	os.Exit(harness.Main(m))
}

// wine is a Windows of one test's own, with the program on it.
type wine struct {
	t            *testing.T
	dir, program string
	env          []string
}

func startWine(t *testing.T) wine {
	if !harness.ServersRequired() {
		t.Skip("set AUDITSHIPPER_REQUIRE_SERVERS=1 to run the program under Wine")
	}
	for _, tool := range []string{"wine", "wineserver", linker} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("this test needs %s", tool)
		}
	}
	dir := t.TempDir()
	w := wine{t: t, dir: dir, program: filepath.Join(dir, "auditshipper.exe")}
	prefix := filepath.Join(dir, "prefix")
	// Without these overrides, Wine offers to download its own .NET and browser.
	w.env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "LANG=C.UTF-8", "WINEPREFIX=" + prefix, "WINEDEBUG=-all", "WINEDLLOVERRIDES=mscoree,mshtml="}
	t.Cleanup(func() {
		_ = w.command("wineserver", "--kill").Run() // It may have ended by itself.
		_ = w.command("wineserver", "--wait").Run()
	})

	build := exec.Command("go", "build", "-trimpath", "-o", w.program, "auditshipper/cmd/auditshipper")
	build.Env = append(os.Environ(), "GOOS=windows", "GOARCH=amd64", "CGO_ENABLED=0")
	harness.Launch(t, build).Wait().RequireExit(0)
	// Wine's background processes would keep the pipes of the first command that starts them open.
	require.NoError(t, os.Mkdir(prefix, 0o700))
	require.NoError(t, w.command("wineserver", "--persistent").Run())
	if err := w.command("wine", "wineboot", "--init").Run(); err != nil {
		t.Skipf("Wine does not start here: %v", err)
	}
	w.supplyProcessPrng(filepath.Join(prefix, "drive_c/windows/system32/bcryptprimitives.dll"))
	return w
}

// supplyProcessPrng adds the one function that Go needs and that Wine before 8.13 lacks.
func (w wine) supplyProcessPrng(library string) {
	if _, err := os.Stat(library); err == nil {
		return
	}
	exports := filepath.Join(w.dir, "exports.def")
	require.NoError(w.t, os.WriteFile(exports, []byte("EXPORTS\nProcessPrng = advapi32.SystemFunction036\n"), 0o600))
	harness.Launch(w.t, w.command(linker, "--shared", "--entry=0", "--output", library, exports)).Wait().RequireExit(0)
}

func (w wine) command(name string, args ...string) *exec.Cmd {
	command := exec.Command(name, args...)
	command.Dir, command.Env = w.dir, w.env
	return command
}

// tempDir returns the folder that TMP names there.
func (w wine) tempDir() string {
	there := harness.Launch(w.t, w.command("wine", "cmd", "/c", "echo %TMP%")).Wait().RequireExit(0).Stdout
	dir := filepath.Join(w.dir, "prefix/drive_c", strings.ReplaceAll(strings.TrimPrefix(strings.TrimSpace(there), "C:"), `\`, "/"))
	require.DirExists(w.t, dir)
	return dir
}

// run gives the program each absolute path as Windows spells it.
func (w wine) run(args ...string) harness.Result {
	spelled := []string{w.program}
	for _, arg := range args {
		if filepath.IsAbs(arg) {
			arg = "Z:" + strings.ReplaceAll(arg, "/", `\`)
		}
		spelled = append(spelled, arg)
	}
	return harness.Launch(w.t, w.command("wine", spelled...)).Wait()
}
