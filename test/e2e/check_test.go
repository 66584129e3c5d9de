package e2e_test

import (
	"fmt"
	"net/http"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"software.sslmate.com/src/go-pkcs12"

	"auditshipper/internal/aos/simulator"
	"auditshipper/test/harness"
)

func TestCheckPassesAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.API.Add(recordAt(rig.Now, "just now"))

	result := rig.Run("check").RequireExit(0)

	assert.Regexp(t, `^ok +config .*\nok +state .*\nok +tenant contoso.*\nok +sink local.*\n$`, result.Stdout)
	assert.Equal(t, 1, rig.API.RequestCount(simulator.AuditAPI))
	assert.NoFileExists(t, rig.Path(harness.OutputFile))
	assert.NoFileExists(t, rig.Path(harness.StateFile))
}

func rigWithCertificate(t *testing.T, lasts time.Duration) *harness.Rig {
	key, certificate := newAppCertificate(t, lasts)
	rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{Certificate: certificate}))
	content, err := pkcs12.Modern.Encode(key, certificate, nil, "")
	require.NoError(t, err)
	rig.Tenant().ClientSecret, rig.Tenant().CertificateFile = "", rig.WriteFile("app.pfx", content)
	return rig
}

// closedURL refuses connections. Its port stays taken, so no other test's server gets it.
func closedURL(t *testing.T) string {
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	require.NoError(t, err)
	t.Cleanup(func() { _ = syscall.Close(socket) })
	require.NoError(t, syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := syscall.Getsockname(socket)
	require.NoError(t, err)
	return fmt.Sprintf("http://127.0.0.1:%d", bound.(*syscall.SockaddrInet4).Port)
}

func TestCheckSaysWhatToDo(t *testing.T) {
	t.Parallel()
	type trouble struct {
		rig  func(*testing.T) *harness.Rig
		code int
		line string
	}
	with := func(behaviour simulator.Behaviour, change func(*testing.T, *harness.Rig)) func(*testing.T) *harness.Rig {
		return func(t *testing.T) *harness.Rig {
			rig := harness.New(t, behaviour)
			if change != nil {
				change(t, rig)
			}
			return rig
		}
	}
	answering := func(status int) func(*testing.T) *harness.Rig {
		return with(simulator.Behaviour{Intercept: always(simulator.AuditAPI, simulator.Status(status))}, nil)
	}
	inParallel(t, map[string]trouble{
		"expired secret":  {with(simulator.Behaviour{}, func(_ *testing.T, rig *harness.Rig) { rig.Tenant().ClientSecret = "stale" }), 1, `failed +tenant.*expired secret`},
		"no permission":   {answering(http.StatusForbidden), 1, `failed +tenant.*audit\.read\.all`},
		"wrong region":    {answering(http.StatusUnauthorized), 1, `failed +tenant.*region`},
		"clock ahead":     {with(simulator.Behaviour{ClockSkew: -10 * time.Minute}, nil), 0, `warning +tenant.*clock is 10m\d+s ahead`},
		"clock behind":    {with(simulator.Behaviour{ClockSkew: time.Hour}, nil), 0, `warning +tenant.*clock is .* behind`},
		"old certificate": {func(t *testing.T) *harness.Rig { return rigWithCertificate(t, 10*day) }, 0, `warning +tenant.*certificate expires on`},
		"unknown CA": {func(t *testing.T) *harness.Rig {
			rig := harness.NewFor(t, harness.StartAPI(t, simulator.Options{TLS: true}))
			rig.Tenant().TLS.CAFile = ""
			return rig
		}, 1, `failed +tenant.*tls\.ca_file`},
		"broken sink":   {with(simulator.Behaviour{}, func(t *testing.T, rig *harness.Rig) { breakFileSink(t, rig) }), 1, `failed +sink local.*cannot write`},
		"API not there": {with(simulator.Behaviour{}, func(t *testing.T, rig *harness.Rig) { rig.Tenant().APIURL = closedURL(t) }), 1, `failed +tenant.*refused; check that the server runs`},
		"sinks not there": {with(simulator.Behaviour{}, func(t *testing.T, rig *harness.Rig) {
			rig.AddSink("{name: siem, type: elasticsearch, urls: [%q]}", closedURL(t))
			rig.AddSink("{name: hook, type: webhook, url: %q}", closedURL(t))
			rig.AddSink("{name: splunk, type: splunk_hec, url: %q, token: hec-token}", closedURL(t))
		}), 1, `(failed +sink .*refused; check that the server runs.*\n){3}`},
		"damaged state": {with(simulator.Behaviour{}, func(_ *testing.T, rig *harness.Rig) {
			rig.Once()
			rig.WriteFile(harness.StateFile, nil)
		}), 1, `(?s)failed +state.*damaged.*ok +tenant`},
	}, func(t *testing.T, c trouble) {
		assert.Regexp(t, c.line, c.rig(t).Run("check").RequireExit(c.code).Stdout)
	})
}

func TestDaemonChecksWithSecretsThatOnlyItHas(t *testing.T) {
	t.Parallel()
	rig := harness.New(t, simulator.Behaviour{})
	rig.Tenant().ClientSecret, rig.Env = "${AOS_SECRET}", []string{"AOS_SECRET=" + simulator.DefaultClientSecret}
	rig.StartDaemon()
	rig.Env = nil

	report := harness.Decode[struct {
		OK     bool
		Checks []struct{ Kind, Verdict string }
	}](rig.Run("check", "--json").RequireExit(0))

	assert.True(t, report.OK)
	assert.Len(t, report.Checks, 4)
	assert.True(t, rig.Status().Running)
}
