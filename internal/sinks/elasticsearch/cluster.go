package elasticsearch

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/elastic/elastic-transport-go/v8/elastictransport"
	"github.com/elastic/go-elasticsearch/v8/esapi"
	"go.uber.org/zap"

	"auditshipper/internal/sinks/httpsink"
)

// request makes a request anew for each node that is tried.
type request func() esapi.Request

// node is one of the URLs. Requests run straight on the library's transport,
// since its client refuses OpenSearch, and only after the write.
type node struct {
	url       string
	client    *httpsink.Client
	transport esapi.Transport
}

// cluster stays with one node for as long as that answers.
type cluster struct {
	client  *httpsink.Client
	nodes   []node
	current int
	log     *zap.Logger
}

func newCluster(s settings, log *zap.Logger) (*cluster, error) {
	c := &cluster{client: s.http.NewClient(s.credentials.secrets()...), log: log}
	for _, address := range s.urls {
		transport, err := elastictransport.NewClient(
			elastictransport.WithURLs(address),
			elastictransport.WithBasicAuth(s.credentials.username, string(s.credentials.password)),
			elastictransport.WithAPIKey(string(s.credentials.encodedKey())),
			elastictransport.WithUserAgent("auditshipper"),
			elastictransport.WithTransport(c.client.HTTP.Transport),
			elastictransport.WithDisableRetry(),
		)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", address, err)
		}
		c.nodes = append(c.nodes, node{address.String(), c.client, transport})
	}
	return c, nil
}

// ask tries each node once, until one is up. Every request here is safe to repeat.
func (c *cluster) ask(ctx context.Context, newRequest request) (httpsink.Reply, error) {
	var down error
	for range c.nodes {
		node := c.nodes[c.current]
		reply, err := node.ask(ctx, newRequest)
		switch {
		case err == nil && down != nil:
			c.log.Warn("a node is down, so the sink goes on with another", zap.String("url", node.url), zap.Error(down))
			return reply, nil
		case err == nil || ctx.Err() != nil:
			return reply, err
		case down == nil:
			down = fmt.Errorf("%s: %w", node.url, err)
		default:
			down = fmt.Errorf("%w; %s: %w", down, node.url, err)
		}
		c.current = (c.current + 1) % len(c.nodes)
	}
	return httpsink.Reply{}, down
}

// ask fails if the node is down, or a proxy says that it is.
func (n node) ask(ctx context.Context, newRequest request) (httpsink.Reply, error) {
	reply, err := n.client.Exchange(ctx, func(ctx context.Context) (*http.Response, error) {
		response, err := newRequest().Do(ctx, n.transport)
		if err != nil {
			return nil, err
		}
		return &http.Response{StatusCode: response.StatusCode, Header: response.Header, Body: response.Body}, nil
	})
	if err == nil && reply.Status >= http.StatusBadGateway && reply.Status <= http.StatusGatewayTimeout {
		err = refusal(reply, "")
	}
	return reply, err
}

var errForeignReply = errors.New("the answer is not that of Elasticsearch or OpenSearch; " +
	"check that urls names the cluster's HTTP port, and not Kibana or a sign-in page")

// refusal describes a reply that is not 2xx. The hint is for a missing privilege.
func refusal(reply httpsink.Reply, forbidden string) error {
	return reply.Err(causeOf(reply).String(), httpsink.Advice{
		http.StatusUnauthorized:          "check api_key, or username and password",
		http.StatusForbidden:             forbidden,
		http.StatusNotFound:              "check that urls names the cluster's HTTP port",
		http.StatusRequestEntityTooLarge: "raise http.max_content_length, or the limit of a proxy on the way",
	})
}

// cause is how both servers describe an error.
type cause struct {
	Type     string `json:"type"`
	Reason   string `json:"reason"`
	CausedBy *cause `json:"caused_by"`
}

// causeOf is empty where the body has another form.
func causeOf(reply httpsink.Reply) cause {
	var body struct {
		Error cause `json:"error"`
	}
	_ = json.Unmarshal(reply.Body, &body)
	return body.Error
}

func (c cause) String() string {
	if c.Type == "" {
		return c.Reason
	}
	text := c.Type + ": " + c.Reason
	if c.CausedBy != nil {
		text += ": " + c.CausedBy.Reason
	}
	return text
}
