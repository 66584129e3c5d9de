package bucket

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/transport"
)

// action is a kind of request, with the rights that it needs.
type action struct{ verb, onS3, onAzure string }

var (
	writing     = action{"write to", "s3:PutObject", "a role that adds blobs, or a SAS with the permission c"}
	listing     = action{"list", "s3:ListBucketVersions", "a role that reads blobs, or a SAS with the permission l"}
	reading     = action{"read", "s3:GetObject and s3:GetObjectVersion", "a role that reads blobs, or a SAS with the permission r"}
	readingLock = action{"read the lock of", "s3:GetBucketObjectLockConfiguration", "a role that reads the container; a container's SAS cannot"}
)

// refusal is the service's own answer.
type refusal struct {
	status        int
	code, message string
	header        http.Header
	// refusedHeader is the header of the request that Azure objects to, or empty.
	refusedHeader string
}

func (r *refusal) is(codes ...string) bool { return slices.Contains(codes, r.code) }

// meansKeyIsTaken is for the answer to a put. Azure looks at the existing blob before it looks at If-None-Match.
func (r *refusal) meansKeyIsTaken() bool {
	return r.status == http.StatusPreconditionFailed ||
		r.is("BlobAlreadyExists", "BlobImmutableDueToPolicy", "BlobImmutableDueToLegalHold", "BlobArchived", "UnauthorizedBlobOverwrite")
}

// explain is for a request to the place, which is the URL of the bucket or of an object.
func (s Settings) explain(a action, place string, r *refusal, err error) error {
	if r != nil && a == writing && r.meansKeyIsTaken() {
		return ErrExists
	}
	failed := &Error{Request: a.verb + " " + place}
	if r == nil {
		failed.Kind, failed.Cause = s.explainNoAnswer(err)
		return failed
	}
	var fix string
	failed.Kind, fix = s.fixFor(a, r)
	failed.Cause = s.quote(fmt.Sprintf("%d %s %s", r.status, r.code, strings.TrimRight(r.message, ". \n")))
	if failed.Kind == Temporary {
		failed.Pause = transport.RetryAfter(r.header)
	} else {
		failed.Cause += "; " + s.nameKeys(fix)
	}
	return failed
}

func (s Settings) explainNoAnswer(err error) (kind Kind, cause string) {
	signIn, noCredentials := errors.AsType[*signInError](err)
	lookup, unresolved := errors.AsType[*net.DNSError](err)
	switch {
	case noCredentials:
		return signIn.kind, s.quote(signIn.cause) + "; " + signIn.fix
	case errors.Is(err, errNoStore):
		return Other, errNoStore.Error() + s.nameKeys("; check {endpoint}, and any proxy that asks for a sign-in")
	case errors.Is(err, context.DeadlineExceeded):
		return Temporary, fmt.Sprintf("no answer within the timeout of %s; check the endpoint and any firewall", s.timeout)
	case unresolved && lookup.IsNotFound && s.pathStyle && s.endpoint != nil && strings.HasPrefix(s.endpoint.Hostname(), "s3-fips."):
		return Other, s.quote(lookup.Error()) + "; " + s.nameKeys(fixForPathStyle)
	}
	return kindOfNetworkFailure(err), s.describe(err)
}

func kindOfNetworkFailure(err error) Kind {
	lookup, unresolved := errors.AsType[*net.DNSError](err)
	if unresolved && lookup.IsNotFound || transport.IsUntrusted(err) {
		return Other
	}
	return Temporary
}

// describe is for a request that got no reply. Its fix names only what the user can set.
func (s Settings) describe(err error) string {
	if s.fromEnvironment {
		return transport.DescribeWithoutConfig(err, s.caVariable(), s.secrets()...)
	}
	return transport.DescribeHTTP(err, s.secrets()...)
}

func (s Settings) secrets() []secret.Text {
	query, _ := url.ParseQuery(string(s.sasToken)) // The settings have checked it.
	return []secret.Text{s.secretAccessKey, s.sessionToken, s.accountKey, s.app.ClientSecret, s.sasToken, secret.Text(query.Get("sig"))}
}

// bearerToken matches what Entra ID issues, which the SDK holds and we do not.
var bearerToken = regexp.MustCompile(`eyJ[\w-]+\.[\w-]+\.[\w-]*`)

func (s Settings) quote(text string) string {
	return secret.Quotable(bearerToken.ReplaceAllLiteralString(text, secret.Text("").String()), s.secrets()...)
}
