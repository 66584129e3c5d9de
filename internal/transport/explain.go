package transport

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"

	"auditshipper/internal/secret"
)

// Explain words a connection's failure for an operator. It leaves out the URL,
// which may hold a credential, and the local port, which changes each time.
func Explain(err error) error {
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	if network, ok := errors.AsType[*net.OpError](err); ok && network.Source != nil {
		err = reworded{strings.ReplaceAll(err.Error(), network.Source.String()+"->", ""), err}
	}
	if fix := fixForCertificate(err); fix != "" {
		return fmt.Errorf("%w; %s", err, fix)
	}
	return err
}

// DescribeHTTP is Explain for a request that got no reply: one line, without the
// secrets, and with the fix where one is known.
func DescribeHTTP(err error, secrets ...secret.Text) string {
	text := secret.Quotable(Explain(err).Error(), secrets...)
	if fix := fixForHTTP(err); fix != "" {
		return text + "; " + fix
	}
	return text
}

func fixForCertificate(err error) string {
	_, unknownCA := errors.AsType[x509.UnknownAuthorityError](err)
	_, otherName := errors.AsType[x509.HostnameError](err)
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
	switch {
	case unknownCA:
		return "set tls.ca_file to the CA of the server, or of the proxy that inspects TLS"
	case otherName:
		return "address the server by a name that its certificate holds"
	case isInvalid && invalid.Reason == x509.Expired:
		return "renew the server's certificate, or set this machine's clock right"
	}
	return ""
}

func fixForHTTP(err error) string {
	network, isNetwork := errors.AsType[*net.OpError](err)
	_, unresolved := errors.AsType[*net.DNSError](err)
	switch {
	case errors.Is(err, http.ErrSchemeMismatch):
		return "use the port on which the server speaks TLS"
	case !isNetwork || IsUntrusted(err):
		return ""
	case network.Op == "proxyconnect", network.Op == "socks connect":
		return "check that the proxy runs, and its address in proxy_url or HTTPS_PROXY"
	case unresolved:
		return "check the host's name and this machine's DNS, or set proxy_url"
	case network.Op == "dial":
		return "check that the server runs, its host and port, and any firewall"
	case network.Op == "remote error":
		return "if the server demands a client certificate, set tls.cert_file and tls.key_file to one that it trusts"
	}
	return ""
}

type reworded struct {
	text  string
	cause error
}

func (r reworded) Error() string { return r.text }
func (r reworded) Unwrap() error { return r.cause }
