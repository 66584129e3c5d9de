package bucket

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// leaveAcceptEncodingUnsigned keeps the SDK from setting that header, which it would then sign.
// Google Cloud Storage appends to it before it checks the signature.
func leaveAcceptEncodingUnsigned(stack *middleware.Stack) error {
	_, err := stack.Finalize.Remove("DisableAcceptEncodingGzip")
	return err
}

// dropOperationID removes the parameter x-id, which only this SDK sends and which some stores refuse.
func dropOperationID(stack *middleware.Stack) error {
	drop := func(ctx context.Context, in middleware.BuildInput, next middleware.BuildHandler) (middleware.BuildOutput, middleware.Metadata, error) {
		if request, ok := in.Request.(*smithyhttp.Request); ok {
			query := request.URL.Query()
			query.Del("x-id")
			request.URL.RawQuery = query.Encode()
		}
		return next.HandleBuild(ctx, in)
	}
	return stack.Build.Add(middleware.BuildMiddlewareFunc("DropOperationID", drop), middleware.After)
}

// uncompressed sets Accept-Encoding after the signing, so that an object arrives byte for byte as it is stored.
type uncompressed struct{ s3.HTTPClient }

func (c uncompressed) Do(request *http.Request) (*http.Response, error) {
	request.Header.Set("Accept-Encoding", "identity")
	return c.HTTPClient.Do(request)
}

// requireETag keeps the 200 of a sign-in page from passing for a stored object.
type requireETag struct{ s3.HTTPClient }

func (c requireETag) Do(request *http.Request) (*http.Response, error) {
	response, err := c.HTTPClient.Do(request)
	if err == nil && response.StatusCode < http.StatusMultipleChoices && (response.Header.Get("ETag") == "" || isPage(response.Header)) {
		return nil, errors.Join(errNoStore, response.Body.Close())
	}
	return response, err
}

func isPage(header http.Header) bool {
	return strings.HasPrefix(header.Get("Content-Type"), "text/html") && header.Get("Content-Length") != "0"
}
