// Package timestamp asks an RFC 3161 authority for tokens, and checks them.
//
// It is apart from package verify because its library also speaks HTTP. This file
// is all that `verify --tsa-root` runs of it.
package timestamp

import (
	"context"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/notaryproject/tspclient-go"

	"auditshipper/internal/config/setting"
)

// Roots are the certificates that an authority's own must lead to. The system's do not count.
type Roots []*x509.Certificate

// ParseRoots reads certificates in PEM, or one in DER, as some authorities publish theirs.
// An error reads on from the name of the file.
func ParseRoots(content []byte) (roots Roots, err error) {
	if root, err := x509.ParseCertificate(content); err == nil {
		return Roots{root}, nil
	}
	text, _ := setting.DecodePEM(content) // What is no text has no certificate.
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		root, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("holds a damaged certificate (%w); download it from the authority again", err)
		}
		roots = append(roots, root)
	}
	if len(roots) == 0 {
		return nil, errors.New("holds no certificate; name the time-stamping authority's root certificate, which begins with -----BEGIN CERTIFICATE-----")
	}
	return roots, nil
}

// Check returns the time in an authority's reply, if that was made for the list and leads to one
// of the roots. It checks the certificates as of that time, so a token outlives them.
// An error reads on from "the token".
func (r Roots) Check(list, reply []byte) (time.Time, error) {
	token, info, err := parseReply(reply)
	if err != nil {
		return time.Time{}, err
	}
	if _, err := info.Validate(list); err != nil {
		return time.Time{}, errors.New("was made for another list of hashes")
	}
	if hasOnlyOlderCertificateID(token) {
		return time.Time{}, errors.New("names its certificate only by the older SHA-1 id (ESSCertID), which auditshipper does not take; " +
			"use an authority that sends ESSCertIDv2 (RFC 5816), which for `openssl ts` takes ess_cert_id_alg = sha256")
	}
	pool := x509.NewCertPool()
	for _, root := range r {
		pool.AddCert(root)
	}
	_, err = token.Verify(context.Background(), x509.VerifyOptions{Roots: pool, CurrentTime: info.GenTime})
	if unknown, ok := errors.AsType[x509.UnknownAuthorityError](err); ok && unknown.Cert != nil {
		return time.Time{}, fmt.Errorf("comes from a certificate by %q, which is not among the given roots", unknown.Cert.Issuer)
	}
	if err != nil {
		return time.Time{}, fmt.Errorf("does not verify: %w", err)
	}
	return info.GenTime, nil
}

func parseReply(reply []byte) (*tspclient.SignedToken, *tspclient.TSTInfo, error) {
	var response tspclient.Response
	if rest, err := asn1.Unmarshal(reply, &response); err != nil || len(rest) > 0 {
		return nil, nil, errors.New("is not in the form of an RFC 3161 reply")
	}
	if err := response.Status.Err(); err != nil {
		return nil, nil, fmt.Errorf("was refused: %w", err)
	}
	token, err := response.SignedToken()
	var info *tspclient.TSTInfo
	if err == nil {
		info, err = token.Info()
	}
	if err != nil {
		return nil, nil, fmt.Errorf("cannot be read: %w", err)
	}
	return token, info, nil
}

var (
	signingCertificateV1 = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 2, 12}
	signingCertificateV2 = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 9, 16, 2, 47}
)

// hasOnlyOlderCertificateID finds a token that the library refuses with a misleading reason.
func hasOnlyOlderCertificateID(token *tspclient.SignedToken) bool {
	var kinds []asn1.ObjectIdentifier
	for _, signer := range token.SignerInfos {
		for _, attribute := range signer.SignedAttributes {
			kinds = append(kinds, attribute.Type)
		}
	}
	return slices.ContainsFunc(kinds, signingCertificateV1.Equal) && !slices.ContainsFunc(kinds, signingCertificateV2.Equal)
}
