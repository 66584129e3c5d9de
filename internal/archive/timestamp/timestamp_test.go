package timestamp_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive/timestamp"
	"auditshipper/internal/archive/timestamp/tsatest"
	"auditshipper/internal/config/setting"
)

var list = []byte("a list of hashes\n")

func read(t *testing.T, text string) (*timestamp.Authority, error) {
	block, err := setting.Parse(filepath.Join(t.TempDir(), "config.yaml"), text)
	require.NoError(t, err)
	authority := timestamp.Read(block)
	return authority, block.Finish()
}

// ask sends one request to the handler, under a URL that holds secrets.
func ask(t *testing.T, rootFile string, handler http.Handler) ([]byte, time.Time, error) {
	server := httptest.NewServer(handler)
	defer server.Close()
	url := strings.Replace(server.URL, "//", "//ann:s3cr3t@", 1) + "/s3cr3t"
	authority, err := read(t, fmt.Sprintf("timestamp: {url: %q, root_file: %q}", url, rootFile))
	require.NoError(t, err)
	return authority.Stamp(t.Context(), list)
}

func TestOpenSSLGivesATokenThatBothVerify(t *testing.T) {
	openssl := tsatest.OpenSSL(t, "sha256")
	before := time.Now().Truncate(time.Second)
	reply, at, err := ask(t, openssl.RootFile, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, password, _ := r.BasicAuth()
		assert.Equal(t, "ann:s3cr3t", user+":"+password)
		openssl.ServeHTTP(w, r)
	}))
	require.NoError(t, err)
	assert.WithinRange(t, at, before, time.Now())
	requireOpenSSLAccepts(t, reply, openssl.RootFile, at)
}

func requireOpenSSLAccepts(t *testing.T, reply []byte, rootFile string, at time.Time) {
	t.Chdir(t.TempDir())
	require.NoError(t, os.WriteFile("list", list, 0o600))
	require.NoError(t, os.WriteFile("reply", reply, 0o600))
	output, err := exec.Command("openssl", "ts", "-verify", "-data", "list", "-in", "reply", "-CAfile", rootFile, "-attime", fmt.Sprint(at.Unix())).CombinedOutput()
	require.NoError(t, err, "%s", output)
}

func TestATokenOutlivesItsCertificates(t *testing.T) {
	tsatest.OpenSSL(t, "sha256") // It skips the test without the tool.
	then := time.Date(2015, time.January, 9, 0, 0, 0, 0, time.UTC)
	old := tsatest.StandIn(t, func() time.Time { return then })
	require.True(t, old.Roots[0].NotAfter.Before(time.Now()))
	token, err := old.TokenAt(list, then)
	require.NoError(t, err)

	at, err := old.Roots.Check(list, token)
	require.NoError(t, err)
	assert.Equal(t, then, at)
	requireOpenSSLAccepts(t, token, old.RootFile, then)

	token, err = old.TokenAt(list, time.Now())
	require.NoError(t, err)
	_, err = old.Roots.Check(list, token)
	assert.ErrorContains(t, err, "certificate has expired", "a token that was made after the expiry")
}

func TestAWrongReplyIsRefusedWithItsReason(t *testing.T) {
	openssl := tsatest.OpenSSL(t, "sha256")
	answering := func(reply func(query []byte) ([]byte, error)) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			query, _ := io.ReadAll(r.Body)
			content, err := reply(query)
			assert.NoError(t, err)
			_, _ = w.Write(content)
		})
	}
	sha1 := tsatest.OpenSSL(t, "sha1")
	for reason, c := range map[string]struct {
		handler  http.Handler
		rootFile string
	}{
		"lacks the nonce of this request": {answering(func([]byte) ([]byte, error) { return openssl.TokenAt(list, time.Now()) }), openssl.RootFile},
		"made for another list":           {answering(func([]byte) ([]byte, error) { return openssl.TokenAt([]byte("other"), time.Now()) }), openssl.RootFile},
		"not among the given roots":       {openssl, sha1.RootFile},
		"only by the older SHA-1 id":      {sha1, sha1.RootFile},
		"was refused":                     {answering(func([]byte) ([]byte, error) { return openssl.Reply([]byte("no query")) }), openssl.RootFile},
		"not in the form of an RFC 3161":  {answering(func([]byte) ([]byte, error) { return []byte("<html>s3cr3t"), nil }), openssl.RootFile},
		"404 Not Found":                   {http.NotFoundHandler(), openssl.RootFile},
		"redirects are not followed":      {http.RedirectHandler("/elsewhere", http.StatusFound), openssl.RootFile},
		"does not verify": {answering(func(query []byte) ([]byte, error) {
			reply, err := openssl.Reply(query)
			reply[len(reply)-1] ^= 1
			return reply, err
		}), openssl.RootFile},
	} {
		_, _, err := ask(t, c.rootFile, c.handler)
		require.ErrorIs(t, err, timestamp.ErrAuthority, reason)
		assert.ErrorContains(t, err, reason)
		assert.NotContains(t, err.Error(), "s3cr3t")
	}
}

// Parts of a reply are not signed, so some changes are harmless. None may change the time, or crash the parser.
func TestNoChangedByteGivesAnotherTime(t *testing.T) {
	now := time.Now().UTC().Truncate(time.Second)
	authority := tsatest.StandIn(t, time.Now)
	token, err := authority.TokenAt(list, now)
	require.NoError(t, err)
	refused := 0
	for i := range token {
		changed := bytes.Clone(token)
		changed[i] ^= 1 << (i % 8)
		if at, err := authority.Roots.Check(list, changed); err != nil {
			refused++
		} else {
			assert.Equal(t, now, at, "byte %d", i)
		}
		_, err := authority.Roots.Check(list, token[:i])
		require.Error(t, err, "cut to %d bytes", i)
	}
	assert.Greater(t, refused, len(token)*9/10)
}

func TestRootsAreReadAsAuthoritiesPublishThem(t *testing.T) {
	first, second := tsatest.StandIn(t, time.Now), tsatest.StandIn(t, time.Now)
	text := func(a *tsatest.Authority) string {
		content, err := os.ReadFile(a.RootFile)
		require.NoError(t, err)
		return string(content)
	}
	for content, want := range map[string]int{
		string(first.Roots[0].Raw):                               1,
		"\ufeff" + strings.ReplaceAll(text(first), "\n", "\r\n"): 1,
		strings.TrimSpace(text(first)) + text(second):            2,
	} {
		roots, err := timestamp.ParseRoots([]byte(content))
		require.NoError(t, err)
		assert.Len(t, roots, want)
	}
}

func TestAWrongSettingNamesItsFix(t *testing.T) {
	root := tsatest.StandIn(t, time.Now).RootFile
	for text, want := range map[string]string{
		"timestamp:": "timestamp.url: missing",
		"timestamp: {url: https://tsa.example.com}":                               "timestamp.root_file: missing",
		"timestamp: {url: tsa.example.com, root_file: " + root + "}":              "timestamp.url: not a usable URL",
		"timestamp: {url: http://tsa.example.com, root_file: " + os.DevNull + "}": "timestamp.root_file: ",
	} {
		_, err := read(t, text)
		assert.ErrorContains(t, err, want, text)
	}
	authority, err := read(t, "{}")
	require.NoError(t, err)
	assert.Nil(t, authority)
}
