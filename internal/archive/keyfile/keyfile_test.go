package keyfile_test

import (
	"bytes"
	"crypto"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"auditshipper/internal/archive/keyfile"
)

type pair struct {
	key             ed25519.PrivateKey
	private, public string
}

func newPair(t *testing.T, seed byte) pair {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{seed}, ed25519.SeedSize))
	private, public := encode(t, key, key.Public())
	return pair{key, private, public}
}

func (p pair) publicKey() ed25519.PublicKey { return p.key.Public().(ed25519.PublicKey) }

func encode(t *testing.T, private crypto.PrivateKey, public crypto.PublicKey) (string, string) {
	privateDER, err := x509.MarshalPKCS8PrivateKey(private)
	require.NoError(t, err)
	publicDER, err := x509.MarshalPKIXPublicKey(public)
	require.NoError(t, err)
	return asPEM("PRIVATE KEY", privateDER), asPEM("PUBLIC KEY", publicDER)
}

func asPEM(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

func body(text string) string { return strings.Split(text, "\n")[1] }

func fileWith(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "key.pem")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func replacing(pairs ...string) func(string) string { return strings.NewReplacer(pairs...).Replace }

// forms are what copying does to a file.
var forms = map[string]func(string) string{
	"untouched":       replacing(),
	"indented":        func(text string) string { return "\t  " + strings.ReplaceAll(text, "\n", "\n\t  ") },
	"one line":        replacing("\n", " "),
	"no line ends":    replacing("\n", ""),
	"escaped":         replacing("\n", `\n`),
	"escaped twice":   replacing("\n", `\\r\\n`),
	"quoted":          func(text string) string { return `KEY="` + strings.ReplaceAll(text, "\n", `\n`) + `"` },
	"no-break spaces": replacing("\n", "\u00a0\n\u00a0", " ", "\u00a0"),
	"invisible":       replacing("A", "A\u200b"),
	"CR":              replacing("\n", "\r"),
	"CRLF and BOM":    func(text string) string { return "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n") },
	"with notes":      func(text string) string { return "BACKEND SIGNING KEY, 2026:\n" + text + "Regards\n" },
	"UTF-16": func(text string) string {
		encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		return encoded
	},
}

func TestKeysAreReadInEveryForm(t *testing.T) {
	a, b := newPair(t, 1), newPair(t, 2)
	for name, form := range forms {
		t.Run(name, func(t *testing.T) {
			for _, text := range []string{a.private, a.public + a.private, a.private + b.public, a.private + a.private, asPEM("CERTIFICATE", []byte("x")) + a.private} {
				key, err := keyfile.ParsePrivate(form(text))
				require.NoError(t, err)
				assert.Equal(t, a.key, key)
			}
			for text, want := range map[string][]ed25519.PublicKey{
				a.public:                       {a.publicKey()},
				a.private + a.public:           {a.publicKey()},
				a.public + b.public + a.public: {a.publicKey(), b.publicKey()},
			} {
				keys, err := keyfile.ReadPublic(fileWith(t, form(text)))
				require.NoError(t, err)
				assert.Equal(t, want, keys)
			}
		})
	}
}

// Earlier releases read only a file's first block.
func TestKeyThatComesFirstStillWorks(t *testing.T) {
	a, b := newPair(t, 1), newPair(t, 2)
	certificate := asPEM("CERTIFICATE", []byte("x"))
	for _, rest := range []string{b.private, b.private[:50], certificate} {
		key, err := keyfile.ParsePrivate(a.private + rest)
		require.NoError(t, err)
		assert.Equal(t, a.key, key)
	}
	keys, err := keyfile.ReadPublic(fileWith(t, a.public+certificate))
	require.NoError(t, err)
	assert.Equal(t, []ed25519.PublicKey{a.publicKey()}, keys)
}

func TestKeyThatIsCommentedOutDoesNotCount(t *testing.T) {
	old, current := newPair(t, 1), newPair(t, 2)
	for _, lineEnd := range []string{"\n# ", " "} {
		commented := func(text string) string { return "# " + strings.ReplaceAll(text, "\n", lineEnd) + "\n" }

		key, err := keyfile.ParsePrivate(commented(old.private) + current.private)
		require.NoError(t, err)
		assert.Equal(t, current.key, key)

		keys, err := keyfile.ReadPublic(fileWith(t, commented(old.public)+current.public))
		require.NoError(t, err)
		assert.Equal(t, []ed25519.PublicKey{current.publicKey()}, keys)
	}
}

func TestRefusalsSayWhatTheFileHolds(t *testing.T) {
	a, b := newPair(t, 1), newPair(t, 2)
	ec, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	ecPrivate, ecPublic := encode(t, ec, ec.Public())
	x, err := ecdh.X25519().GenerateKey(rand.Reader)
	require.NoError(t, err)
	xPrivate, xPublic := encode(t, x, x.Public())
	opaque := []byte("bytes that only a password or another tool can open")
	legacy := string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: opaque,
		Headers: map[string]string{"Proc-Type": "4,ENCRYPTED", "DEK-Info": "AES-256-CBC,00"}}))

	// An empty expectation means that the text is accepted.
	for name, c := range map[string]struct{ text, asPrivate, asPublic string }{
		"nothing":         {"hunter2", "no Ed25519 private key", "no Ed25519 public key"},
		"public":          {a.public, "a public key, and no private key", ""},
		"private":         {a.private, "", "a private key, where a public key belongs"},
		"unrelated":       {a.public + b.private, "", "a private key, where a public key belongs"},
		"two private":     {a.public + a.private + b.private, "two different private keys", "a private key"},
		"encrypted":       {asPEM("ENCRYPTED PRIVATE KEY", opaque), "an encrypted private key", "an encrypted private key"},
		"old encryption":  {legacy, "an encrypted private key", "an encrypted private key"},
		"EC":              {asPEM("EC PARAMETERS", opaque) + ecPrivate, "private key for EC, not Ed25519", "no key"},
		"RSA":             {asPEM("RSA PRIVATE KEY", opaque), "private key for RSA", "private key for RSA"},
		"X25519":          {xPrivate + a.private, "private key for X25519", "private key for X25519"},
		"public X25519":   {xPublic, "public key for X25519", "public key for X25519"},
		"second is EC":    {a.public + ecPublic, "no private key", "public key for EC"},
		"OpenSSH":         {asPEM("OPENSSH PRIVATE KEY", opaque), "private key in OpenSSH's format", "private key in OpenSSH's format"},
		"OpenSSH, public": {"ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 me@host\n", "public key in OpenSSH's format", "public key in OpenSSH's format"},
		"certificate":     {asPEM("CERTIFICATE", opaque), "a certificate", "a certificate"},
	} {
		t.Run(name, func(t *testing.T) {
			for _, form := range []string{"untouched", "one line", "escaped", "no-break spaces", "UTF-16"} {
				expect(t, forms[form](c.text), c.asPrivate, c.asPublic, body(a.private), body(b.private), "hunter2")
			}
		})
	}
}

func TestDamagedBlockIsNotSkipped(t *testing.T) {
	a, b := newPair(t, 1), newPair(t, 2)
	for _, whole := range []string{b.private, b.public} {
		for _, damaged := range []string{
			strings.Replace(whole, body(whole), body(whole)[:40], 1),
			strings.Replace(whole, body(whole), body(whole)+"!", 1),
			strings.Replace(whole, body(whole), "", 1),
			strings.ReplaceAll(whole, "-----", "\u2014\u2013"),
			whole[:strings.Index(whole, "-----END")],
			whole[strings.Index(whole, "\n"):],
		} {
			sound := a.private + a.public
			expect(t, damaged+sound, "damaged PEM block (number 1)", "damaged PEM block (number 1)", body(whole)[:40])
			expect(t, a.public+a.private+damaged, "damaged PEM block (number 3)", "damaged PEM block (number 3)", body(whole)[:40])
		}
	}
}

func TestBinaryKeyIsNotToBeSavedAsText(t *testing.T) {
	a := newPair(t, 1)
	for _, text := range []string{a.private, a.public} {
		block, _ := pem.Decode([]byte(text))
		expect(t, string(block.Bytes), "binary form (DER)", "binary form (DER)")
	}
	expect(t, "caf\xe9\n"+a.public, "save the file as UTF-8", "save the file as UTF-8")
}

// expect reads the text as both kinds of key.
func expect(t *testing.T, text, asPrivate, asPublic string, secrets ...string) {
	t.Helper()
	check := func(err error, want string) {
		t.Helper()
		if want == "" {
			require.NoError(t, err)
			return
		}
		require.ErrorContains(t, err, want)
		assert.NotRegexp(t, `genpkey| -out |>`, err.Error(), "advice must write no file")
		for _, secret := range secrets {
			assert.NotContains(t, err.Error(), secret)
		}
	}
	_, err := keyfile.ParsePrivate(text)
	check(err, asPrivate)
	path := fileWith(t, text)
	_, err = keyfile.ReadPublic(path)
	check(err, asPublic)
	if err != nil {
		assert.ErrorContains(t, err, path)
	}
}

func TestMissingFileIsNamedUnlessItsNameIsAKey(t *testing.T) {
	absent := filepath.Join(t.TempDir(), "absent.pub")
	_, err := keyfile.ReadPublic(absent)
	require.ErrorContains(t, err, absent)

	private := newPair(t, 1).private
	_, err = keyfile.ReadPublic(private)
	require.ErrorContains(t, err, "not the name of its file")
	assert.NotContains(t, err.Error(), body(private))
}
