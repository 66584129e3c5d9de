package elasticsearch

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/elastic/go-elasticsearch/v8/esapi"
	"go.uber.org/zap"

	"auditshipper/internal/sinks/httpsink"
)

const (
	// templateVersion must rise whenever mappings.json changes.
	templateVersion = 1
	// basePriority beats Elasticsearch's own template for logs-*-*, and Fleet's.
	basePriority = 200

	templateAdvice = "give the user the cluster privilege manage_index_templates, or install the template yourself and set template: false"
)

//go:embed mappings.json
var mappings []byte

type indexTemplate struct {
	Patterns   []string  `json:"index_patterns"`
	Priority   int       `json:"priority"`
	Version    int       `json:"version"`
	DataStream *struct{} `json:"data_stream,omitempty"`
	Template   struct {
		Mappings json.RawMessage `json:"mappings"`
	} `json:"template"`
}

func (t target) templateName() string {
	if t.dated() {
		return "auditshipper-" + t.prefix() + "dated"
	}
	return "auditshipper-" + t.pattern
}

func (t target) template() indexTemplate {
	// Templates that overlap must differ in priority, and the narrower should win.
	template := indexTemplate{Priority: basePriority + len(t.prefix()), Version: templateVersion}
	template.Template.Mappings = mappings
	if t.dataStream {
		template.DataStream = &struct{}{}
	}
	if !t.dated() {
		template.Patterns = []string{t.pattern}
		return template
	}
	// A bare * would make logs-%Y claim the indices of others, such as logs-nginx.
	for digit := range 10 {
		template.Patterns = append(template.Patterns, fmt.Sprintf("%s%d*", t.prefix(), digit))
	}
	return template
}

// ensureTemplate leaves a template of this version or a later one alone, so
// that what an operator added to it stays.
func (s *sink) ensureTemplate(ctx context.Context) error {
	if !s.template {
		return nil
	}
	if installed, err := s.templateInstalled(ctx); installed || err != nil {
		return err
	}
	name := s.target.templateName()
	body, err := json.Marshal(s.target.template())
	if err != nil {
		return err
	}
	reply, err := s.cluster.ask(ctx, func() esapi.Request {
		return esapi.IndicesPutIndexTemplateRequest{Name: name, Body: bytes.NewReader(body)}
	})
	if err != nil {
		return err
	}
	var answer struct {
		Acknowledged bool `json:"acknowledged"`
	}
	if err := s.readTemplateReply("install", reply, &answer); err != nil {
		return err
	}
	if !answer.Acknowledged {
		return errors.New("the cluster did not confirm the index template " + name)
	}
	s.log.Info("installed the index template", zap.String("template", name))
	return nil
}

func (s *sink) templateInstalled(ctx context.Context) (bool, error) {
	reply, err := s.cluster.ask(ctx, func() esapi.Request {
		return esapi.IndicesGetIndexTemplateRequest{Name: s.target.templateName()}
	})
	if err != nil || reply.Status == http.StatusNotFound {
		return false, err
	}
	var answer struct {
		Templates []struct {
			Template indexTemplate `json:"index_template"`
		} `json:"index_templates"`
	}
	if err := s.readTemplateReply("read", reply, &answer); err != nil || len(answer.Templates) == 0 {
		return false, err
	}
	found := answer.Templates[0].Template
	return found.Version >= templateVersion && (found.DataStream != nil) == s.target.dataStream, nil
}

func (s *sink) readTemplateReply(action string, reply httpsink.Reply, answer any) error {
	err := refusal(reply, templateAdvice)
	if reply.Status == http.StatusRequestEntityTooLarge {
		err = errors.New(reply.Describe("")) // No event is to blame.
	}
	if err != nil {
		return fmt.Errorf("%s the index template %s: %w", action, s.target.templateName(), err)
	}
	if json.Unmarshal(reply.Body, answer) != nil {
		return errForeignReply
	}
	return nil
}
