package bucket

import (
	"cmp"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

var (
	regionSyntax = regexp.MustCompile(`^[\w-]+$`)
	kmsKeySyntax = regexp.MustCompile(`^[!-~]*$`)
	// awsHost matches the endpoints of AWS that name no bucket.
	awsHost = regexp.MustCompile(`^s3[.-]([\w.-]+\.)?amazonaws\.com(\.cn)?$`)
)

func (s *Settings) completeS3(addressing string, fail func(key, problem string)) {
	s.pathStyle = addressing == "path" || addressing == "" && s.endpoint != nil
	if s.endpoint != nil {
		s.region = cmp.Or(s.region, "us-east-1")
		s.checkS3Endpoint(fail)
	}
	if s.kmsKeyID != "" && s.encryption != kmsEncryption {
		fail("kms_key_id", "needs `encryption: aws:kms`; add that, or remove this key")
	} else if !kmsKeySyntax.MatchString(s.kmsKeyID) {
		fail("kms_key_id", "not a KMS key; write its ARN, its id, or alias/NAME")
	}
	if !regionSyntax.MatchString(s.region) {
		fail("region", "set it to the bucket's region, such as eu-west-1, or set {endpoint} for another store than AWS")
	}
	switch {
	case s.ambient && (s.accessKeyID != "" || s.secretAccessKey != ""):
		fail("credentials", "an access key is set too; keep one of the two")
	case s.ambient:
	case s.accessKeyID == "":
		fail("access_key_id", "missing; set it with {secret_access_key}"+s.orAmbient("role"))
	case s.secretAccessKey == "":
		fail("secret_access_key", "missing; set the secret of {access_key_id}")
	}
}

func (s *Settings) checkS3Endpoint(fail func(key, problem string)) {
	host := strings.ToLower(s.endpoint.Hostname())
	rest, beginsWithName := strings.CutPrefix(host, s.name+".")
	if slices.Contains(s.endpointPath(), s.name) || beginsWithName && awsHost.MatchString(rest) {
		fail("endpoint", "holds the bucket's name, so the objects would lie under the wrong prefix; remove it, since the URL has it already")
	}
	// In both cases the SDK would use the path without saying so.
	_, err := netip.ParseAddr(host)
	switch {
	case s.pathStyle:
	case err == nil:
		fail("addressing", "virtual puts the bucket's name before the host's, so {endpoint} needs a name and not an IP address")
	case strings.Contains(s.name, ".") && s.endpoint.Scheme == "https":
		fail("addressing", "virtual does not work over TLS for a bucket with a dot in its name; use path, or another bucket")
	}
}

// mayLeadIntoBucket reports whether the endpoint may be a bucket's own address. Only the store can tell.
func (s Settings) mayLeadIntoBucket() bool {
	return !s.azure && s.endpoint != nil && (len(s.endpointPath()) > 0 || strings.HasPrefix(strings.ToLower(s.endpoint.Hostname()), s.name+"."))
}
