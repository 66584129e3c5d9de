// Package elasticsearch is the sink that creates an ECS document for each event
// in Elasticsearch or OpenSearch. See docs/sinks/elasticsearch.md.
package elasticsearch

import (
	"encoding/base64"
	"errors"
	"net/url"
	"strings"

	"auditshipper/internal/audit/format"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/sinks"
	"auditshipper/internal/sinks/httpsink"
)

type settings struct {
	http        httpsink.Settings
	urls        []*url.URL
	credentials credentials
	target      target
	template    bool
}

// credentials are an API key, a user's, or none.
type credentials struct {
	username         string
	password, apiKey secret.Text
}

// Configure reads the keys that docs/sinks/elasticsearch.md lists.
func Configure(block *setting.Block) sinks.Target {
	s := settings{
		http:        httpsink.ReadSettings(block),
		urls:        readURLs(block),
		credentials: readCredentials(block),
		target:      readTarget(block),
		template:    block.Bool("template", true),
	}
	return sinks.Target{Format: format.ECS, Open: func(env sinks.Env) (sinks.Sink, error) {
		cluster, err := newCluster(s, env.Log)
		if err != nil {
			return nil, err
		}
		return &sink{cluster: cluster, target: s.target, template: s.template, log: env.Log, probes: probes{}}, nil
	}}
}

func readURLs(block *setting.Block) []*url.URL {
	texts, cloudID := block.Strings("urls"), block.String("cloud_id", "")
	switch {
	case cloudID != "" && len(texts) > 0:
		block.Fail("cloud_id", "urls is set too; keep one of them")
	case cloudID != "":
		address, err := parseCloudID(cloudID)
		if err != nil {
			block.Fail("cloud_id", "%v", err)
		}
		return []*url.URL{address}
	case len(texts) == 0:
		block.Fail("urls", "missing; list the cluster's addresses, such as [https://es.example.com:9200], or set cloud_id")
	}
	var urls []*url.URL
	for _, text := range texts {
		address, err := setting.ParseURL(text, "https", "http")
		switch {
		case err != nil:
			block.Fail("urls", "%v", err)
		case address.User != nil:
			block.Fail("urls", "holds a user or password; move them to username and password")
		case address.RawQuery != "" || address.Fragment != "":
			block.Fail("urls", "holds a query or a fragment; remove all from the ? or #")
		default:
			address.Path, address.RawPath = strings.TrimRight(address.Path, "/"), ""
			urls = append(urls, address)
		}
	}
	return urls
}

// parseCloudID reads label:base64(domain$cluster$…), where either part may end in a port.
func parseCloudID(id string) (*url.URL, error) {
	wrong := errors.New("not a cloud id; copy it whole from the deployment's page, or set urls")
	encoded := strings.TrimRight(id[strings.LastIndexByte(id, ':')+1:], "=")
	decoded, err := base64.RawStdEncoding.DecodeString(encoded)
	parts := strings.Split(string(decoded), "$")
	if err != nil || len(parts) < 2 || parts[0] == "" || parts[1] == "" {
		return nil, wrong
	}
	host := parts[1] + "." + parts[0]
	if name, port, found := strings.Cut(parts[1], ":"); found {
		domain, _, _ := strings.Cut(parts[0], ":")
		host = name + "." + domain + ":" + port
	}
	address, err := setting.ParseURL("https://"+host, "https")
	if err != nil || address.Host != host {
		return nil, wrong
	}
	return address, nil
}

func readCredentials(block *setting.Block) credentials {
	c := credentials{username: block.String("username", ""), password: block.Secret("password"), apiKey: block.Secret("api_key")}
	switch {
	case c.apiKey != "" && (c.username != "" || c.password != ""):
		block.Fail("api_key", "username or password is set too; keep one way to sign in")
	case strings.ContainsFunc(string(c.apiKey), func(r rune) bool { return r <= ' ' || r > '~' }):
		block.Fail("api_key", "holds a space or another character that no key has; give just the key's encoded value")
	case c.username == "" && c.password != "":
		block.Fail("username", "missing; password needs its user")
	case c.username != "" && c.password == "":
		block.Fail("password", "missing; set password or password_file")
	case strings.Contains(c.username, ":"):
		block.Fail("username", "holds a colon, which basic authentication cannot carry; use api_key or another user")
	}
	return c
}

// encodedKey also takes a key as id:key, the form that Beats and Logstash use.
func (c credentials) encodedKey() secret.Text {
	if strings.Contains(string(c.apiKey), ":") {
		return encode(string(c.apiKey))
	}
	return c.apiKey
}

// secrets lists each form in which a server might echo the credentials.
func (c credentials) secrets() []secret.Text {
	if c.username == "" {
		return []secret.Text{c.apiKey, c.encodedKey()}
	}
	return []secret.Text{c.password, encode(c.username + ":" + string(c.password))}
}

func encode(text string) secret.Text {
	return secret.Text(base64.StdEncoding.EncodeToString([]byte(text)))
}
