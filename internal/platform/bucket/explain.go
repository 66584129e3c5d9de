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
	"time"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/platform/retry"
	"auditshipper/internal/platform/transport"
)

// Error is a failed request, in words for an operator.
type Error struct {
	text string
	// Denied is set where the credentials are good but lack a right, and Passing
	// where the same request may work later.
	Denied, Temporary bool
	// Pause is how long the service asked to be left alone, or 0.
	Pause time.Duration
}

func (e *Error) Error() string { return e.text }

// IsDenied reports whether good credentials lack the right to a request.
func IsDenied(err error) bool {
	failed, ok := errors.AsType[*Error](err)
	return ok && failed.Denied
}

// WithRetries is the Retry for a command: it rides out a short outage.
func WithRetries(ctx context.Context, request func() error) error {
	const attempts = 6
	pauses := retry.NewBackoff()
	for attempt := 1; ; attempt++ {
		err := request()
		failed, ok := errors.AsType[*Error](err)
		if !ok || !failed.Temporary || attempt == attempts {
			return err
		}
		if err := retry.Sleep(ctx, max(pauses.NextBackOff(), failed.Pause)); err != nil {
			return err
		}
	}
}

var errNoStore = errors.New("what answers there is no object store")

// action is a kind of request, with the rights that it needs.
type action struct{ verb, onS3, onAzure string }

var (
	writing     = action{"write to", "s3:PutObject", "a role that writes blobs, or a SAS with the permissions c and w"}
	listing     = action{"list", "s3:ListBucketVersions", "a role that reads blobs, or a SAS with the permission l"}
	reading     = action{"read from", "s3:GetObject and s3:GetObjectVersion", "a role that reads blobs, or a SAS with the permission r"}
	readingLock = action{"read the lock of", "s3:GetBucketObjectLockConfiguration", "a role that reads the container; a container's SAS cannot"}
)

// refusal is the service's own answer.
type refusal struct {
	status        int
	code, message string
	header        http.Header
}

func (r *refusal) is(codes ...string) bool { return slices.Contains(codes, r.code) }

func (s Settings) explain(a action, r *refusal, err error) error {
	failed := &Error{}
	var cause string
	signIn, noCredentials := errors.AsType[*signInError](err)
	switch {
	case noCredentials:
		cause = s.quote(signIn.cause) + "; " + signIn.fix
	case errors.Is(err, errNoStore):
		cause = errNoStore.Error() + s.nameKeys("; check {endpoint}, and any proxy that asks for a sign-in")
	case r == nil && errors.Is(err, context.DeadlineExceeded):
		cause, failed.Temporary = fmt.Sprintf("no answer within the timeout of %s; check the endpoint and any firewall", s.timeout), true
	case r == nil:
		_, unresolved := errors.AsType[*net.DNSError](err)
		cause, failed.Temporary = transport.DescribeHTTP(err, s.secrets()...), !unresolved && !transport.IsUntrusted(err)
	case a == writing && (r.status == http.StatusPreconditionFailed || r.is("BlobAlreadyExists", "BlobImmutableDueToPolicy", "UnauthorizedBlobOverwrite")):
		return ErrExists
	default:
		cause = s.quote(fmt.Sprintf("%d %s %s", r.status, r.code, strings.TrimRight(r.message, ". \n")))
		if fix := s.fixFor(a, r, failed); fix != "" {
			cause += "; " + s.nameKeys(fix)
		}
	}
	failed.text = fmt.Sprintf("cannot %s %s: %s", a.verb, s.URL(), cause)
	return failed
}

// toleratedSkew is below the 15 minutes at which the services refuse a request.
const toleratedSkew = 10 * time.Minute

// expectedRegion finds the region in the refusals of AWS and of MinIO.
var expectedRegion = regexp.MustCompile(`expecting '([\w-]+)'`)

// fixFor also notes in failed what kind of refusal this is.
func (s Settings) fixFor(a action, r *refusal, failed *Error) string {
	skew, region := time.Since(transport.ServerTime(r.header)).Round(time.Minute), r.header.Get("X-Amz-Bucket-Region")
	if match := expectedRegion.FindStringSubmatch(r.message); match != nil {
		region = match[1]
	}
	switch {
	case r.status >= 500 && r.status != http.StatusNotImplemented, r.status == http.StatusTooManyRequests,
		r.is("ConditionalRequestConflict", "RequestTimeout", "BadDigest", "Md5Mismatch"):
		failed.Temporary, failed.Pause = true, transport.RetryAfter(r.header)
		return ""
	case r.is("RequestTimeTooSkewed"), r.is("AuthenticationFailed") && s.accountKey != "" && skew.Abs() > toleratedSkew:
		return fmt.Sprintf("this machine's clock is %s off the server's, so turn on time synchronization", skew.Abs())
	case r.is("NoSuchBucket", "ContainerNotFound", "InvalidBucketName"):
		return fmt.Sprintf("create %q, or correct its name in the URL", s.name)
	case region != "" && region != s.region && (r.status < http.StatusUnauthorized || r.status == http.StatusNotFound):
		return "set {region} to " + s.quote(region)
	case r.is("AuthorizationHeaderMalformed", "PermanentRedirect", "IllegalLocationConstraintException"):
		return "set {region} to the bucket's own"
	case r.is("InvalidAccessKeyId"):
		return "check {access_key_id}, and that the key is active"
	case r.is("SignatureDoesNotMatch"):
		return "check {secret_access_key}, and that it belongs to {access_key_id}"
	case r.is("ExpiredToken", "InvalidToken"):
		return "get new temporary credentials"
	case r.is("AccessDenied"):
		failed.Denied = true
		return "allow these credentials " + a.onS3
	case r.is("AuthorizationPermissionMismatch", "AuthorizationResourceTypeMismatch", "InsufficientAccountPermissions"),
		r.is("AuthorizationFailure") && a == readingLock:
		failed.Denied = true
		return "it needs " + a.onAzure
	case s.azure && (r.status == http.StatusUnauthorized || r.status == http.StatusForbidden):
		return s.azureCredentialsFix() + ", and that the account's firewall lets this machine in"
	case r.is("InvalidObjectState", "BlobArchived"):
		return "bring the objects back from the archive tier first"
	case r.status == http.StatusNotImplemented:
		return "this store lacks conditional puts, versions or locks; use one that has them"
	case r.is("NoSuchKey", "NoSuchVersion", "BlobNotFound"):
		return "it was removed just now, so try again"
	}
	return "check {endpoint} and the URL"
}

func (s Settings) azureCredentialsFix() string {
	switch {
	case s.sasToken != "":
		query, _ := url.ParseQuery(string(s.sasToken)) // The settings have checked it.
		for _, layout := range []string{time.RFC3339, "2006-01-02T15:04Z", time.DateOnly} {
			if expiry, err := time.Parse(layout, query.Get("se")); err == nil && time.Now().After(expiry) {
				return "{sas_token} expired on " + expiry.Format(time.DateOnly) + "; make a new one, and check that it is for this container"
			}
		}
		return "check that {sas_token} is whole and for this container"
	case s.accountKey != "":
		return fmt.Sprintf("check that {account_key} is a key of the account %q", s.account())
	}
	return "check that the identity is of the account's directory"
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
