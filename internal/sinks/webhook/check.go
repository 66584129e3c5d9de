package webhook

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"auditshipper/internal/sinks"
)

// provenFaults are the answers to a HEAD that a POST would get too.
var provenFaults = []int{
	http.StatusMovedPermanently, http.StatusTemporaryRedirect, http.StatusPermanentRedirect,
	http.StatusUnauthorized, http.StatusProxyAuthRequired,
	http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout,
}

// onlyAboutHEAD are the answers that object just to the method, or to its lack of a body.
var onlyAboutHEAD = []int{http.StatusMethodNotAllowed, http.StatusLengthRequired, http.StatusNotImplemented}

// Check sends a HEAD, since even an empty POST could set a receiver to work.
func (s *sink) Check(ctx context.Context) (string, error) {
	reply, err := s.client.Do(ctx, http.MethodHead, s.url.String(), s.header("", nil), nil)
	switch {
	case err != nil:
		return "", err
	case slices.Contains(provenFaults, reply.Status):
		return "", reply.Err("", advice)
	case reply.IsLabelledHTML():
		// Only a body tells a sign-in page from a plain "ok".
		if page, err := s.client.Do(ctx, http.MethodGet, s.url.String(), s.header("", nil), nil); err == nil && page.SignInPageError() != nil {
			return "", page.SignInPageError()
		}
	}
	answer := fmt.Sprintf("%s answers a HEAD with %d", s.url.Host, reply.Status)
	if reply.OK() || slices.Contains(onlyAboutHEAD, reply.Status) {
		return answer + "; only a delivery can prove the path, the credentials and the format", nil
	}
	return "", &sinks.Warning{Text: answer + ": " + likelyCause(reply.Status) +
		". Some receivers answer only POST and are fine, which only a delivery can show"}
}

func likelyCause(status int) string {
	switch {
	case status == http.StatusForbidden:
		return "the credentials may be wrong, or a firewall may refuse this machine; " + credentialsAdvice
	case status == http.StatusNotFound, status == http.StatusGone:
		return "the path may be wrong, or the receiver removed; check url"
	case status == http.StatusTooManyRequests:
		return "the receiver is limiting requests; check its quota"
	case status/100 == 3:
		return "it may lead to a sign-in page, and redirects are not followed; set url to the receiver itself, or exempt it from the sign-in"
	case status >= http.StatusInternalServerError:
		return "the receiver may be failing; see its log"
	}
	return "it may refuse something in the request; check url with its scheme and port, headers and format"
}
