package otlp

import (
	"context"
	"fmt"
	"net/http"

	"auditshipper/internal/sinks"
)

// Check sends a request with no records, which OTLP allows.
func (s *sink) Check(ctx context.Context) (string, error) {
	reply, err := s.post(ctx, nil)
	if err != nil {
		return "", err
	}
	result, err := readReply(reply)
	switch {
	case reply.Status == http.StatusUnprocessableEntity:
		return "", &sinks.Warning{Text: fmt.Sprintf("to a request with no records, %v. Loki answers so and is fine, which only a delivery can show", err)}
	case err != nil:
		return "", err
	case result.message != "":
		return "", &sinks.Warning{Text: fmt.Sprintf("%s took a request with no records, with a warning: %s", s.url.Host, s.client.Quote(result.message))}
	}
	return s.url.Host + " took a request with no records; only a search there can prove that it keeps them, old ones above all", nil
}
