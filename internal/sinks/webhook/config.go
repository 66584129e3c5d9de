// Package webhook is the sink that posts batches of lines to any HTTP receiver.
// See docs/sinks/webhook.md.
package webhook

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"auditshipper/internal/audit/format"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

// maxListedIDs keeps the header of ids within the 4 KB that strict servers allow a line.
const maxListedIDs = 100

var defaultLimits = httpsink.Limits{Events: 500, Bytes: 256 << 10}

// rejectable are the statuses that can be about an event and not its request.
var rejectable = []int{http.StatusBadRequest, http.StatusConflict, http.StatusUnprocessableEntity}

type settings struct {
	httpsink.Limits
	http        httpsink.Settings
	url         *url.URL
	headers     httpsink.Headers
	format      format.Format
	contentType string
	// listIDs is for a format whose lines hold no id.
	listIDs    bool
	gzip       bool
	signingKey secret.Text
	rejecting  []int
}

// Configure reads the keys that docs/sinks/webhook.md lists.
func Configure(block *setting.Block) sinks.Target {
	formatName := block.Choice("format", format.Default, format.Names()...)
	s := settings{
		Limits:      httpsink.ReadLimits(block, defaultLimits),
		http:        httpsink.ReadSettings(block),
		url:         httpsink.ReadSecretURL(block, "the receiver's address, such as https://example.com/in"),
		headers:     httpsink.ReadHeaders(block, idsHeader, timestampHeader, signatureHeader),
		format:      format.Named(formatName),
		contentType: "application/x-ndjson",
		gzip:        block.Bool("gzip", false),
		signingKey:  block.Secret("hmac_secret"),
		rejecting:   readRejecting(block),
	}
	switch formatName {
	case "cef", "leef":
		s.contentType = "text/plain; charset=utf-8"
	case "raw":
		if block.Has("batch_events") && s.Events > maxListedIDs {
			block.Fail("batch_events", "the ids of raw lines go in a header, which has room for %d; write at most that, or use format: json", maxListedIDs)
		}
		s.listIDs, s.Events = true, min(s.Events, maxListedIDs)
	}
	return sinks.Target{Format: s.format, Open: func(sinks.Env) (sinks.Sink, error) {
		return &sink{settings: s, client: s.http.NewClient(append(httpsink.SecretsIn(s.url, s.headers), s.signingKey)...)}, nil
	}}
}

func readRejecting(block *setting.Block) (statuses []int) {
	for _, text := range block.Strings("reject_statuses") {
		status, err := strconv.Atoi(text)
		if err != nil || !slices.Contains(rejectable, status) {
			block.Fail("reject_statuses", "%q does not say that an event is bad; choose from %v", text, rejectable)
		}
		statuses = append(statuses, status)
	}
	return statuses
}
