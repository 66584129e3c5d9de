// Package heartbeat tells an outside monitor that all is well, so that it can notice silence.
package heartbeat

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/transport"
)

const (
	key     = "heartbeat_url"
	timeout = 10 * time.Second
)

// Monitor is the address that gets the heartbeats. It is safe for concurrent use.
type Monitor struct {
	// address is a secret, since monitors keep their key in the path or the query.
	// As a pointer, it is not printed with the Monitor.
	address *setting.Renewable[url.URL]
	timeout time.Duration
}

// Read reads heartbeat_url, and returns nil where it is not set.
func Read(root *setting.Block) *Monitor {
	if !root.HasSecret(key) {
		return nil
	}
	return &Monitor{address: setting.NewRenewable(root, readAddress), timeout: timeout}
}

func readAddress(root *setting.Block) url.URL {
	given := root.SecretKey(key)
	address, err := setting.ParseURL(string(root.Secret(key)), "https", "http")
	switch {
	case err != nil:
		root.Fail(given, "%v", err)
		return url.URL{}
	case address.Fragment != "":
		root.Fail(given, "holds a #, after which nothing is sent; remove that part, or write %%23")
	case strings.Contains(address.RawQuery, " "):
		root.Fail(given, "its query holds a space; write %%20")
	}
	return *address
}

// Ping sends one GET, and fails unless the answer is 2xx. After a failure it reads the URL
// again, and tries a new one at once. Its error shows only the URL's host.
func (m *Monitor) Ping(ctx context.Context) error {
	used := m.address.Current()
	err := m.ping(ctx, used)
	if err == nil {
		return nil
	}
	latest, unusable := m.address.RenewAfterFailure(ctx)
	if latest == used {
		return secret.WithUnusableRenewal(err, unusable)
	}
	return m.ping(ctx, latest)
}

func (m *Monitor) ping(ctx context.Context, address *url.URL) error {
	limited, cancel := context.WithTimeout(ctx, m.timeout)
	defer cancel()
	status, err := get(limited, address)
	switch {
	case err == nil && status/100 == 2:
		return nil
	case err == nil:
		// The body and the server's own words for the status may echo the URL.
		answer := strings.TrimSpace(fmt.Sprintf("%d %s", status, http.StatusText(status)))
		err = fmt.Errorf("the server answered %s; %s", answer, fixFor(status))
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case limited.Err() != nil:
		err = fmt.Errorf("no answer within %s; check %s and any firewall", m.timeout, key)
	default:
		err = errors.New(describe(err, address))
	}
	return fmt.Errorf("the heartbeat to %s failed: %w", address.Host, err)
}

func get(ctx context.Context, address *url.URL) (status int, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return 0, err
	}
	request.Header.Set("User-Agent", "auditshipper")
	request.Close = true
	client := transport.Route{}.NewClient()
	defer client.CloseIdleConnections()
	response, err := client.Do(request)
	if err != nil {
		return 0, err
	}
	_ = response.Body.Close() // The status is the whole answer.
	return response.StatusCode, nil
}
