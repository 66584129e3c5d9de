package transport

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"

	"auditshipper/internal/config/secret"
)

// Explain describes a connection's failure for an operator. It leaves out the URL,
// which may hold a credential, and the local port, which changes each time.
func Explain(err error) error {
	if fix := fixForTLS(err); fix != "" {
		return fmt.Errorf("%w; %s", bare(err), fix)
	}
	return bare(err)
}

func bare(err error) error {
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	if network, ok := errors.AsType[*net.OpError](err); ok && network.Source != nil {
		err = reworded{strings.ReplaceAll(err.Error(), network.Source.String()+"->", ""), err}
	}
	return err
}

// Describe is Explain as one short line without the secrets. The fix is never cut.
func Describe(err error, secrets ...secret.Text) string {
	return withFix(secret.Quotable(bare(err).Error(), secrets...), fixForTLS(err))
}

// DescribeHTTP is Describe for a request that got no reply.
func DescribeHTTP(err error, secrets ...secret.Text) string {
	return withFix(Describe(err, secrets...), fixForHTTP(err))
}

// DescribeWithoutConfig is DescribeHTTP for a command that reads only environment
// variables, so its fix names no key of the config. caVariable names a file of CAs.
func DescribeWithoutConfig(err error, caVariable string, secrets ...secret.Text) string {
	_, unknownCA := errors.AsType[x509.UnknownAuthorityError](err)
	fix := fixForTLS(err)
	switch {
	case unknownCA:
		fix = "set " + caVariable + " to a PEM file with the CA of the server, or of the proxy that inspects TLS"
	case IsUntrusted(err):
		fix = "address the server by a name that its certificate holds, and check that the certificate is valid by this machine's clock"
	case alertIn(err) != "" && !errors.Is(err, errNoVersion) && !errors.Is(err, errNoCipher):
		fix = "check the server's name, and that it demands no client certificate, which this command cannot send"
	}
	proxyFix := strings.NewReplacer("proxy_url or HTTPS_PROXY", "HTTPS_PROXY", "proxy_url", "HTTPS_PROXY").Replace(fixForHTTP(err))
	return withFix(withFix(secret.Quotable(bare(err).Error(), secrets...), fix), proxyFix)
}

func withFix(text, fix string) string {
	if fix == "" {
		return text
	}
	return text + "; " + fix
}

func fixForTLS(err error) string {
	switch {
	case IsUntrusted(err):
		return fixForCertificate(err)
	case errors.Is(err, errNoVersion):
		return "turn one of them on there"
	case errors.Is(err, errNoCipher):
		return "turn on TLS 1.3 there, or TLS 1.2 with an ECDHE cipher such as ECDHE-RSA-AES128-GCM-SHA256"
	case alertIn(err) == "tls: unrecognized name":
		return "set tls.server_name to a name that the server answers to"
	case alertIn(err) != "":
		return "if the server demands a client certificate, set tls.cert_file and tls.key_file to one that it trusts"
	}
	return ""
}

func fixForCertificate(err error) string {
	verification, _ := errors.AsType[*tls.CertificateVerificationError](err)
	if len(verification.UnverifiedCertificates) == 0 {
		return ""
	}
	leaf := verification.UnverifiedCertificates[0]
	network, isNetwork := errors.AsType[*net.OpError](err)
	_, unknownCA := errors.AsType[x509.UnknownAuthorityError](err)
	_, otherName := errors.AsType[x509.HostnameError](err)
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	pin := "set tls.fingerprint to " + fingerprint(leaf) + ", once you have compared that with the server's own"
	switch {
	case isNetwork && network.Op == "proxyconnect":
		return "this is the proxy's own certificate, so set tls.ca_file to its CA, and address it by a name that it holds"
	case errors.Is(err, errNotPinned):
		return "it is " + fingerprint(leaf) + ", so add that if the server's was renewed, or if this is another server of the same entry"
	case otherName && len(leaf.DNSNames)+len(leaf.IPAddresses) == 0:
		return "the certificate names no host, so " + pin
	case otherName:
		return "address the server by a name that its certificate holds, or set tls.server_name to one, or " + pin
	case unknownCA:
		return "set tls.ca_file to the CA of the server, or of the proxy that inspects TLS, or " + pin
	case isInvalid && invalid.Reason == x509.Expired:
		return "renew the server's certificate, whose fingerprint is " + fingerprint(leaf) + ", or set this machine's clock right"
	}
	return "give the server a sound certificate, or " + pin
}

func fixForHTTP(err error) string {
	network, isNetwork := errors.AsType[*net.OpError](err)
	tunnel, noTunnel := errors.AsType[*tunnelRefusal](err)
	_, unresolved := errors.AsType[*net.DNSError](err)
	switch {
	case noTunnel:
		return tunnel.fix()
	case errors.Is(err, http.ErrSchemeMismatch):
		return "use the port on which the server speaks TLS"
	case !isNetwork || IsRefusedHandshake(err) || errors.Is(err, errProxyLogin):
		return ""
	case network.Op == "proxyconnect", network.Op == "socks connect":
		return "check that the proxy runs, and its address in proxy_url or HTTPS_PROXY"
	case unresolved:
		return "check the host's name and this machine's DNS, or set proxy_url"
	case network.Op == "dial":
		return "check that the server runs, its host and port, and any firewall"
	}
	return ""
}

type reworded struct {
	text  string
	cause error
}

func (r reworded) Error() string { return r.text }
func (r reworded) Unwrap() error { return r.cause }
