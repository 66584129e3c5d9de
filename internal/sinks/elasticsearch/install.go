package elasticsearch

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/elastic/go-elasticsearch/v8/esapi"
	"go.uber.org/zap"

	"auditshipper/internal/sinks/httpsink"
)

const templateAdvice = "give the user the cluster privilege manage_index_templates, or install the template yourself and set template: false"

func (s *sink) ensureTemplate(ctx context.Context) error {
	if !s.template {
		return nil
	}
	installed, err := s.readTemplate(ctx)
	due := !s.isCurrent(installed) && (!s.isSameKind(installed) || time.Now().After(s.upgradeAfter))
	if err != nil || !due && s.overlapsLogged {
		return err
	}
	overlaps := s.findOverlaps(ctx, installed)
	if due {
		next, err := s.install(ctx, installed, overlaps)
		switch {
		case err == nil:
			overlaps.own = next
		case !s.isSameKind(installed) || ctx.Err() != nil:
			return err
		default:
			s.upgradeAfter = time.Now().Add(time.Hour)
			s.log.Warn("cannot upgrade the index template, so the sink goes on with the old one", zap.Error(err))
		}
	}
	s.overlapsLogged = true
	for _, warning := range overlaps.warnings() {
		s.log.Warn(warning)
	}
	return nil
}

func (s *sink) install(ctx context.Context, installed *indexTemplate, overlaps overlaps) (indexTemplate, error) {
	plain := s.upgraded(installed)
	next := plain
	var err error
	// A dated index has no rollover that would depend on another template.
	if displaced, found := s.inheritance(ctx, overlaps); found && !s.target.dated() {
		next = plain.inheriting(displaced)
		err = s.putTemplate(ctx, next)
		if err != nil {
			s.log.Warn("cannot compose the index template of the one that it displaces, so its lifecycle policy and pipeline do not apply", zap.Error(err))
			next, err = plain, s.putTemplate(ctx, plain)
		}
	} else {
		err = s.putTemplate(ctx, plain)
	}
	if err != nil {
		return next, err
	}
	s.log.Info("installed the index template", zap.String("template", s.target.templateName()), zap.Strings("composed_of", next.ComposedOf))
	if installed != nil || s.target.mayBeAlias() {
		s.mapExistingIndices(ctx)
	}
	return next, nil
}

func (s *sink) putTemplate(ctx context.Context, template indexTemplate) error {
	name := s.target.templateName()
	body, err := json.Marshal(template)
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
	return nil
}

// mapExistingIndices gives the fields to indices that were made before the template
// was. Documents go into them whether or not that works.
func (s *sink) mapExistingIndices(ctx context.Context) {
	const ingested = `{"properties":{"event":{"properties":{"ingested":{"type":"date"}}}}}`
	const fix = "; roll it over, or map the fields as docs/sinks/elasticsearch.md says"
	if s.target.mayBeAlias() {
		// An alias's first index is made by hand, perhaps with no mapping at all. Our
		// dynamic templates are left out, since they would replace those of the index.
		var ours struct {
			Properties json.RawMessage `json:"properties"`
		}
		_ = json.Unmarshal(mappings, &ours) // A test reads it.
		body, _ := json.Marshal(ours)
		err := s.putMapping(ctx, s.target.pattern, string(body))
		if err == nil {
			return
		}
		s.log.Warn("cannot map the index that is being written, so a search by address range may miss its events"+fix, zap.Error(err))
	}
	// A late record may be a month old.
	var indices []string
	for days := range 32 {
		indices = union(indices, []string{s.target.nameAt(time.Now().AddDate(0, 0, -days))})
	}
	var failures []error
	for _, index := range indices {
		failures = append(failures, s.putMapping(ctx, index, ingested))
	}
	if err := errors.Join(failures...); err != nil {
		s.log.Warn("cannot add event.ingested to an index that exists, so no rule finds its events by that field"+fix, zap.Error(err))
	}
}

// putMapping succeeds where there is no such index.
func (s *sink) putMapping(ctx context.Context, index, body string) error {
	reply, err := s.cluster.ask(ctx, func() esapi.Request {
		request := esapi.IndicesPutMappingRequest{Index: []string{index}, Body: strings.NewReader(body)}
		if !s.target.dated() {
			request.WriteIndexOnly = new(true)
		}
		return request
	})
	if err != nil || reply.OK() || reply.Status == http.StatusNotFound {
		return err
	}
	return fmt.Errorf("%s: %s", index, reply.Describe(causeOf(reply).String()))
}

type templateList struct {
	Templates []namedTemplate `json:"index_templates"`
}

type namedTemplate struct {
	Name     string        `json:"name"`
	Template indexTemplate `json:"index_template"`
}

// readTemplate returns nil where ours is missing.
func (s *sink) readTemplate(ctx context.Context) (*indexTemplate, error) {
	reply, err := s.cluster.ask(ctx, func() esapi.Request {
		return esapi.IndicesGetIndexTemplateRequest{Name: s.target.templateName()}
	})
	if err != nil || reply.Status == http.StatusNotFound {
		return nil, err
	}
	var answer templateList
	if err := s.readTemplateReply("read", reply, &answer); err != nil || len(answer.Templates) == 0 {
		return nil, err
	}
	return &answer.Templates[0].Template, nil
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
