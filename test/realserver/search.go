package realserver

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"
)

// Product is a search server, in its vendor's minimal distribution.
type Product struct {
	Name, Version string
	// Secured is whether it has users, and can speak TLS.
	Secured bool

	envPrefix string
	minJava   int
}

// The search servers.
var (
	Elasticsearch = Product{Name: "elasticsearch", Version: "8.19.21", Secured: true, envPrefix: "ES", minJava: 21}
	OpenSearch    = Product{Name: "opensearch", Version: "3.6.0", envPrefix: "OPENSEARCH", minJava: 21}
)

// SearchOptions vary a search server.
type SearchOptions struct {
	// Settings are added to the server's config file.
	Settings map[string]string
	// Users gives a Secured server users beside Admin, each with its role as YAML.
	Users map[string]string
	// TLS makes a Secured server speak only TLS, and demand a client certificate.
	TLS bool
	// FullSpeed keeps Java's optimizing compiler, which slows the start.
	FullSpeed bool
}

// Search is a cluster of one node.
type Search struct {
	*Process
	Product Product
	URL     string
	// Certificate is empty without TLS.
	Certificate Certificate

	transport *http.Transport
}

// StartSearch returns a new, empty server that is ready. The caller closes it.
func StartSearch(product Product, options SearchOptions) (*Search, error) {
	java, err := findJava(product.minJava)
	if err != nil {
		return nil, err
	}
	home, err := cached(product.Name+"-"+product.Version, product.unpack)
	if err != nil {
		return nil, err
	}
	process, err := newProcess(product.Name)
	if err != nil {
		return nil, err
	}
	s := &Search{Process: process, Product: product, transport: &http.Transport{}}
	err = s.configure(filepath.Join(home, product.Name+"-"+product.Version), java, options)
	if err == nil {
		err = s.Start()
	}
	return s, s.orClose(err)
}

func (p Product) unpack(dir string) error {
	artifact := fmt.Sprintf("org.%s.distribution.integ-test-zip:%[1]s:%s:zip", p.Name, p.Version)
	if err := maven(dir, "dependency:copy", "-Dartifact="+artifact, "-DoutputDirectory=."); err != nil {
		return err
	}
	name := filepath.Join(dir, p.Name+"-"+p.Version)
	if err := run(dir, nil, "unzip", "-q", name+".zip"); err != nil {
		return err
	}
	// Java writes there before it reads path.logs.
	return errors.Join(os.Chmod(filepath.Join(name, "logs"), 0o777), os.Remove(name+".zip"))
}

func (s *Search) configure(home, java string, options SearchOptions) error {
	config, temp := filepath.Join(s.Dir, "config"), filepath.Join(s.Dir, "tmp")
	if err := errors.Join(os.CopyFS(config, os.DirFS(filepath.Join(home, "config"))), os.Mkdir(temp, 0o700)); err != nil {
		return err
	}
	javaOptions := "-Xms512m -Xmx512m"
	if !options.FullSpeed {
		javaOptions += " -XX:TieredStopAtLevel=1"
	}
	prefix := s.Product.envPrefix
	s.args = []string{filepath.Join(home, "bin", s.Product.Name)}
	s.env = []string{
		prefix + "_JAVA_HOME=" + java, prefix + "_JAVA_OPTS=" + javaOptions,
		prefix + "_PATH_CONF=" + config, prefix + "_TMPDIR=" + temp,
	}
	s.URL = fmt.Sprintf("http://127.0.0.1:%d", s.Port)
	s.ready = func() error {
		_, err := s.Do(http.MethodGet, "/_cluster/health?wait_for_status=yellow&timeout=1s", nil)
		return err
	}
	settings := map[string]string{
		"discovery.type": "single-node", "network.host": "127.0.0.1",
		"http.port": strconv.Itoa(s.Port), "transport.port": "0",
		"path.data": filepath.Join(s.Dir, "data"), "path.logs": filepath.Join(s.Dir, "logs"),
		"cluster.routing.allocation.disk.threshold_enabled": "false",
	}
	if s.Product.Secured {
		if err := s.secure(config, settings, options); err != nil {
			return err
		}
	}
	maps.Copy(settings, options.Settings)
	text, err := yaml.Marshal(settings)
	return errors.Join(err, os.WriteFile(filepath.Join(config, s.Product.Name+".yml"), text, 0o600))
}

// Do makes a request as Admin, and returns the body of a reply that is 2xx.
func (s *Search) Do(method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequest(method, s.URL+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	request.SetBasicAuth(Admin, Password)
	response, err := (&http.Client{Transport: s.transport, Timeout: time.Minute}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode/100 != 2 {
		return nil, fmt.Errorf("%s %s: %s: %s", method, path, response.Status, reply)
	}
	return reply, err
}
