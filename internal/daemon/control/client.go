package control

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"syscall"
)

// Client reaches another process that holds the state.
type Client struct{ http *http.Client }

// Dial returns nil if no process serves the state in dir.
func Dial(ctx context.Context, dir string) (*Client, error) {
	connect := func(ctx context.Context, _, _ string) (connection net.Conn, err error) {
		err = withSocketPath(dir, func(path string) error {
			connection, err = new(net.Dialer).DialContext(ctx, "unix", path)
			return err
		})
		return connection, err
	}
	connection, err := connect(ctx, "", "")
	switch {
	case errors.Is(err, fs.ErrPermission):
		return nil, fmt.Errorf("this user may not use the state in %s; run this as root, or as the user that owns that folder", dir)
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ECONNREFUSED), errors.Is(err, syscall.ENOTDIR):
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("cannot reach the control socket in %s: %w", dir, err)
	}
	return &Client{&http.Client{Transport: &http.Transport{DialContext: connect, DisableKeepAlives: true}}}, connection.Close()
}

func (c *Client) post(ctx context.Context, route string, body []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://localhost/"+route, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	reply, err := c.http.Do(request)
	if err != nil {
		return nil, fmt.Errorf("the running auditshipper does not answer (%w); only its own user and root may ask it", errors.Unwrap(err))
	}
	if reply.StatusCode != http.StatusOK {
		_ = reply.Body.Close()
		return nil, fmt.Errorf("the running auditshipper does not know %q; restart it, so that it is this version", route)
	}
	return reply.Body, nil
}

// call is stream for an operation that emits nothing.
func call[Result, Request any](ctx context.Context, c *Client, route string, request Request) (Result, error) {
	return stream[Result, Request, empty](ctx, c, route, request, nil)
}

// list is stream for an operation that has no result but its items.
func list[Request, Item any](ctx context.Context, c *Client, route string, request Request, emit func(Item)) error {
	_, err := stream[empty](ctx, c, route, request, emit)
	return err
}

// stream posts a request, and passes on the reply's items as they come, unless emit is nil.
func stream[Result, Request, Item any](ctx context.Context, c *Client, route string, request Request, emit func(Item)) (result Result, err error) {
	body, err := encodeLine(request)
	if err != nil {
		return result, err
	}
	reply, err := c.post(ctx, route, body)
	if err != nil {
		return result, err
	}
	defer reply.Close()
	for decoder := json.NewDecoder(reply); ; {
		var next frame[Item, Result]
		switch err := decoder.Decode(&next); {
		case ctx.Err() != nil:
			return result, context.Cause(ctx)
		case err != nil:
			return result, fmt.Errorf("the running auditshipper stopped before it had finished (%w); nothing is lost, so run this again", err)
		case next.Item != nil:
			if emit != nil {
				emit(*next.Item)
			}
		case next.Result != nil:
			return *next.Result, nil
		case next.Failure != nil:
			return result, next.Failure.asError()
		}
	}
}
