package timestamp

import (
	"bytes"
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/notaryproject/tspclient-go"

	"auditshipper/internal/archive"
	"auditshipper/internal/config/secret"
	"auditshipper/internal/config/setting"
	"auditshipper/internal/platform/transport"
)

const timeout = 15 * time.Second

// ErrAuthority marks every failure of Stamp.
var ErrAuthority = errors.New("the time-stamping authority")

// Authority is the `timestamp` block of an archive. It is safe for concurrent use.
type Authority struct {
	// address is a secret, since a paid authority has its login in the URL.
	address *setting.Renewable[url.URL]
	roots   Roots
	route   transport.Route

	checking sync.Once
	checkErr error
}

// Read returns nil where the archive has no `timestamp`.
func Read(sink *setting.Block) *Authority {
	if !sink.Names("timestamp") {
		return nil
	}
	block := sink.Block("timestamp")
	a := &Authority{address: setting.NewRenewable(block, readAddress), route: transport.ReadRoute(block)}
	if !block.Has("root_file") {
		block.Fail("root_file", "missing; name a file with the authority's root certificate, so that each reply can be checked")
	}
	if content := block.FileBytes("root_file"); content != nil {
		var err error
		a.roots, err = ParseRoots(content)
		if err != nil {
			block.Fail("root_file", "%v", err)
		}
	}
	return a
}

// readAddress takes plain HTTP, as most authorities do. A request holds only a hash, and a reply is signed.
func readAddress(block *setting.Block) url.URL {
	if !block.HasSecret("url") {
		block.Fail("url", "missing; set it to the address of an RFC 3161 authority, such as https://tsa.example.com")
		return url.URL{}
	}
	address, err := setting.ParseURL(string(block.Secret("url")), "https", "http")
	if err != nil {
		block.Fail(block.SecretKey("url"), "%v", err)
		return url.URL{}
	}
	return *address
}

// Host is all of the URL that messages may show.
func (a *Authority) Host() string { return a.address.Current().Host }

// Stamp returns the authority's reply for the list, and the time in it. It has checked
// that the reply answers this very request, and that its certificate leads to root_file.
func (a *Authority) Stamp(ctx context.Context, list []byte) (reply []byte, at time.Time, err error) {
	used := a.address.Current()
	reply, at, err = a.ask(ctx, used, list)
	if err == nil || ctx.Err() != nil {
		return reply, at, context.Cause(ctx)
	}
	latest, unusable := a.address.RenewAfterFailure(ctx)
	if latest != used {
		reply, at, err = a.ask(ctx, latest, list)
	}
	if err != nil {
		err = fmt.Errorf("%w %s: %w", ErrAuthority, latest.Host, secret.WithUnusableRenewal(err, unusable))
	}
	return reply, at, err
}

// Check asks for a stamp, and stores nothing. It asks only once, however many archives share the authority.
func (a *Authority) Check(ctx context.Context) error {
	a.checking.Do(func() { _, _, a.checkErr = a.Stamp(ctx, []byte("auditshipper check\n")) })
	return a.checkErr
}

func (a *Authority) ask(ctx context.Context, address *url.URL, list []byte) ([]byte, time.Time, error) {
	request, err := tspclient.NewRequest(tspclient.RequestOptions{Content: list, HashAlgorithm: crypto.SHA256})
	if err != nil {
		return nil, time.Time{}, err
	}
	query, err := request.MarshalBinary()
	if err != nil {
		return nil, time.Time{}, err
	}
	reply, err := a.post(ctx, address, query)
	if err != nil {
		return nil, time.Time{}, err
	}
	at, err := a.roots.Check(list, reply)
	if err != nil {
		return nil, time.Time{}, errors.New("its token " + secret.Quotable(err.Error(), secret.InURL(address)...))
	}
	if _, info, _ := parseReply(reply); info.Nonce == nil || info.Nonce.Cmp(request.Nonce) != 0 { // Check has parsed it.
		return nil, time.Time{}, errors.New("its token lacks the nonce of this request, so it may be an old one that was sent again")
	}
	return reply, at, nil
}

// post ignores the reply's Content-Type, which authorities spell in several ways.
func (a *Authority) post(ctx context.Context, address *url.URL, query []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address.String(), bytes.NewReader(query))
	if err != nil {
		return nil, errors.New("its URL cannot be used")
	}
	request.Header.Set("Content-Type", tspclient.MediaTypeTimestampQuery)
	request.Header.Set("User-Agent", "auditshipper")
	client := a.route.NewClient()
	defer client.CloseIdleConnections()
	response, err := client.Do(request)
	var reply []byte
	if err == nil {
		defer response.Body.Close()
		reply, err = io.ReadAll(io.LimitReader(response.Body, archive.MaxStampFileBytes))
	}
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, fmt.Errorf("no answer within %s", timeout)
	case err != nil:
		return nil, errors.New(transport.DescribeHTTP(err, secret.InURL(address)...))
	case response.StatusCode/100 == 3:
		return nil, fmt.Errorf("it answered %d, and redirects are not followed; set timestamp.url to where it leads", response.StatusCode)
	case response.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("it answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return reply, nil
}
