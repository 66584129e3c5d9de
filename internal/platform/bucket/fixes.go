package bucket

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"auditshipper/internal/platform/transport"
)

// toleratedSkew is below the 15 minutes at which the services refuse a request.
const toleratedSkew = 10 * time.Minute

const fixForPathStyle = "this store takes the bucket's name only as a part of the host, so set {addressing} to virtual"

var (
	// expectedRegion finds the region in the refusals of AWS and of MinIO.
	expectedRegion = regexp.MustCompile(`expecting '([\w-]+)'`)
	// kmsWords does not match the name of a role or a bucket, which a refusal may quote.
	kmsWords = regexp.MustCompile(`^(KMS[.A-Z]|kms:)|\bkms:[A-Z]|\bKMS key|\bciphertext refers\b`)
)

// fixFor returns the kind of a refusal, and its fix unless waiting is the fix.
func (s Settings) fixFor(a action, r *refusal) (Kind, string) {
	switch {
	case r.status == http.StatusNotImplemented, r.is("NotImplemented"):
		return s.fixForUnsupported(a, r)
	case r.status >= 500, r.status == http.StatusTooManyRequests,
		r.is("ConditionalRequestConflict", "RequestTimeout", "BadDigest", "Md5Mismatch", "ThrottlingException", "KMS.ThrottlingException"):
		return Temporary, ""
	case r.is("NoSuchKey") && a != reading:
		return WrongAddress, "the store took the bucket's name for a part of a key, so remove any bucket's name from {endpoint}"
	}
	if fix := fixForColdOrEncrypted(r); fix != "" && a == reading {
		return Unreadable, fix
	} else if fix != "" {
		return Other, fix
	}
	if fix := s.fixForRights(a, r); fix != "" {
		return Denied, fix
	}
	return Other, s.fixForSettings(r)
}

func (s Settings) fixForUnsupported(a action, r *refusal) (Kind, string) {
	switch {
	case a == listing:
		return Unsupported, "this store lists no versions"
	case a == readingLock:
		return Unsupported, "this store has no locks"
	case a != writing:
		return Other, "check {endpoint} and the URL"
	case s.encryption != "" && !strings.Contains(r.message+r.refusedHeader, "If-None-Match"):
		return Unsupported, "this store lacks either conditional puts or the encryption " + s.encryption + "; try it without {encryption}"
	}
	return Unsupported, "this store has no conditional puts"
}

func fixForColdOrEncrypted(r *refusal) string {
	switch {
	case r.is("InvalidObjectState", "BlobArchived", "BlobBeingRehydrated"):
		return "bring the object back from the archive tier first"
	case r.is("BlobUsesCustomerSpecifiedEncryption"), r.is("InvalidRequest") && strings.Contains(r.message, "stored using a form of Server Side Encryption"):
		return "the object was stored under its writer's own encryption key, and only that key opens it"
	case kmsWords.MatchString(r.code), kmsWords.MatchString(r.message):
		return "check that the KMS key exists and is enabled, and allow these credentials kms:Decrypt on it, and to write also kms:GenerateDataKey"
	}
	return ""
}

func (s Settings) fixForRights(a action, r *refusal) string {
	switch {
	// Only some stores say whether an Allow is missing or a Deny has matched.
	case r.is("AccessDenied") && a == writing && !strings.Contains(r.message, "policy allows the"):
		encryption := "if a policy demands the header x-amz-server-side-encryption, set {encryption} to AES256 or aws:kms"
		if s.encryption != "" {
			encryption = "check that {encryption} and {kms_key_id} are what the bucket's policy demands"
		}
		if strings.Contains(r.message, "explicit deny") {
			return "a policy forbids this put; " + encryption
		}
		return encryption + "; otherwise allow these credentials " + a.onS3
	case r.is("AccessDenied"):
		return "allow these credentials " + a.onS3
	case r.is("AuthorizationPermissionMismatch", "AuthorizationResourceTypeMismatch", "InsufficientAccountPermissions"),
		r.is("AuthorizationFailure") && a == readingLock:
		return "it needs " + a.onAzure
	}
	return ""
}

func (s Settings) fixForSettings(r *refusal) string {
	skew, region := time.Since(transport.ServerTime(r.header)).Round(time.Minute), r.header.Get("X-Amz-Bucket-Region")
	if match := expectedRegion.FindStringSubmatch(r.message); match != nil {
		region = match[1]
	}
	switch {
	case r.is("RequestTimeTooSkewed"), r.is("AuthenticationFailed") && s.accountKey != "" && skew.Abs() > toleratedSkew:
		return fmt.Sprintf("this machine's clock is %s off the server's, so turn on time synchronization", skew.Abs())
	case r.is("NoSuchBucket", "ContainerNotFound", "InvalidBucketName"):
		return fmt.Sprintf("create %q, or correct its name in the URL", s.name)
	case r.is("SecondLevelDomainForbidden", "PathStyleDomainForbidden"):
		return fixForPathStyle
	case s.azure && (strings.EqualFold(r.refusedHeader, versionHeader) || strings.Contains(r.message, "API version")):
		return fmt.Sprintf("it refuses the header %s, so set {api_version} to a version that it knows, such as %s", versionHeader, firstAPIWithVersions)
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
	case s.azure && (r.status == http.StatusUnauthorized || r.status == http.StatusForbidden):
		return s.azureCredentialsFix() + ", and that the account's firewall lets this machine in"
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
