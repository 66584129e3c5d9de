package webhook

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"auditshipper/internal/audit"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

const (
	idsHeader       = "Auditshipper-Ids"
	timestampHeader = "Auditshipper-Timestamp"
	signatureHeader = "Auditshipper-Signature"
)

const (
	credentialsAdvice = "check the credentials in url, headers and hmac_secret"
	contentAdvice     = "check that the receiver takes this format; if it says so only of bad events, add the status to reject_statuses"
)

var advice = httpsink.Advice{
	http.StatusBadRequest:                  contentAdvice,
	http.StatusUnauthorized:                credentialsAdvice,
	http.StatusForbidden:                   credentialsAdvice,
	http.StatusNotFound:                    "check url",
	http.StatusMethodNotAllowed:            "set url to an address that takes a POST",
	http.StatusUnsupportedMediaType:        "check format and gzip, or set a Content-Type in headers",
	http.StatusUnprocessableEntity:         contentAdvice,
	http.StatusRequestHeaderFieldsTooLarge: "shorten headers or, with format: raw, lower batch_events",
}

type sink struct {
	settings
	client *httpsink.Client
}

func (s *sink) Close() error { return s.client.Close() }

func (s *sink) Write(ctx context.Context, batch sinks.Batch) error {
	var body, line []byte
	var ids []string
	for _, event := range batch.Events {
		line = s.format(line[:0], event)
		// One broken byte would make a strict receiver refuse the batch for ever.
		body = append(audit.AppendValidUTF8(body, line), '\n')
		if s.listIDs {
			ids = append(ids, event.ID.String())
		}
	}
	header := s.header(strings.Join(ids, ","), body)
	if s.gzip {
		header.Set("Content-Encoding", "gzip")
		body = httpsink.Gzip(body)
	}
	reply, err := s.client.Do(ctx, http.MethodPost, s.url.String(), header, body)
	switch {
	case err != nil:
		return err
	case slices.Contains(s.rejecting, reply.Status):
		return &sinks.Refusal{Reason: reply.Describe("")}
	}
	return cmp.Or(reply.SignInPageError(), reply.MarkAmbiguous(reply.Err("", advice)))
}

func (s *sink) header(ids string, lines []byte) http.Header {
	header := http.Header{"Content-Type": {s.contentType}}
	s.headers.SetIn(header)
	if ids != "" {
		header.Set(idsHeader, ids)
	}
	if s.signingKey != "" {
		timestamp := strconv.FormatInt(time.Now().Unix(), 10)
		header.Set(timestampHeader, timestamp)
		header.Set(signatureHeader, signature(s.signingKey, timestamp, ids, lines))
	}
	return header
}

// signature is specified in docs/sinks/webhook.md, and receivers rely on every byte of that.
func signature(key secret.Text, timestamp, ids string, lines []byte) string {
	mac := hmac.New(sha256.New, []byte(key))
	mac.Write([]byte(timestamp + "\n" + ids + "\n"))
	mac.Write(lines)
	return fmt.Sprintf("sha256=%x", mac.Sum(nil))
}
