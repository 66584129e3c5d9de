package elasticsearch

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/elastic/go-elasticsearch/v8/esapi"

	"auditshipper/internal/sinks"
)

// Check tries every URL, with only such requests as the least-privileged user may make.
func (s *sink) Check(ctx context.Context) (string, error) {
	index := s.target.nameAt(time.Now())
	var found string
	for _, node := range s.cluster.nodes {
		var err error
		found, err = s.checkNode(ctx, node, index)
		if err != nil {
			return "", fmt.Errorf("%s: %w", node.url, err)
		}
	}
	if !s.template {
		return found, nil
	}
	installed, err := s.readTemplate(ctx)
	switch {
	case err != nil:
		return "", err
	case installed == nil:
		found += "; the first write will install the template"
	case !s.isCurrent(installed):
		found += "; the first write will upgrade the template"
	default:
		found += "; the template is installed"
	}
	if warnings := s.findOverlaps(ctx, installed).warnings(); len(warnings) > 0 {
		return "", &sinks.Warning{Text: found + "; " + strings.Join(warnings, "; ")}
	}
	return found, nil
}

func (s *sink) checkNode(ctx context.Context, node node, index string) (string, error) {
	question := `{"index":[{"names":["` + index + `"],"privileges":["create_doc","auto_configure","create_index"]}]}`
	reply, err := node.ask(ctx, func() esapi.Request {
		return esapi.SecurityHasPrivilegesRequest{Body: strings.NewReader(question)}
	})
	if err != nil {
		return "", err
	}
	var answer struct {
		Username string                     `json:"username"`
		Index    map[string]map[string]bool `json:"index"`
	}
	if !reply.OK() || json.Unmarshal(reply.Body, &answer) != nil || answer.Index[index] == nil {
		// OpenSearch lacks that route, as does Elasticsearch with security off. Amazon's
		// service answers it with 401, whoever asks.
		return "the cluster answers, but does not tell privileges", checkBulkRoute(ctx, node)
	}
	user, may := node.client.Quote(answer.Username), answer.Index[index]
	mayCreate := may["auto_configure"] || may["create_index"]
	switch {
	case !may["create_doc"]:
		return "", fmt.Errorf("%s may not write to %s; %s", user, index, writeAdvice)
	case !mayCreate && s.target.dated():
		return "", fmt.Errorf("%s may not create %s; %s", user, index, writeAdvice)
	case !mayCreate:
		return fmt.Sprintf("%s may write to %s, but not create it", user, index), nil
	}
	return fmt.Sprintf("%s may write to %s", user, index), nil
}

// checkBulkRoute sends no document, which both servers refuse in their own words.
func checkBulkRoute(ctx context.Context, node node) error {
	reply, err := node.ask(ctx, func() esapi.Request { return bulkRequest(nil, false) })
	switch {
	case err != nil:
		return err
	case reply.OK():
		return errForeignReply
	case reply.Status == http.StatusBadRequest && causeOf(reply).Type != "":
		return nil
	}
	return refusal(reply, writeAdvice)
}
