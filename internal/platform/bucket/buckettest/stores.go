package buckettest

import (
	"fmt"
	"net/http"
	"strings"
)

// The faults here make the server behind a front answer as a certain store does, by its
// vendor's documents or by public reports. None of them was compared with the store itself.

// OnReadOf applies a fault to each read of an object whose key holds one of the texts.
func OnReadOf(fault Fault, texts ...string) Fault {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		for _, text := range texts {
			if r.Method == http.MethodGet && strings.Contains(r.URL.Path, text) {
				fault(w, r, server)
				return
			}
		}
		server.ServeHTTP(w, r)
	}
}

func refusingWith(status int, code, message string) Fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { Refuse(w, status, code, message) }
}

// The answers to a read of an object that the store has, but does not hand over.
var (
	InGlacier        = Refusing(http.StatusForbidden, "InvalidObjectState")
	InArchiveTier    = Refusing(http.StatusConflict, "BlobArchived")
	UnderCustomerKey = refusingWith(http.StatusBadRequest, "InvalidRequest", "The object was stored using a form of Server Side Encryption.")
	UnderDisabledKey = Refusing(http.StatusBadRequest, "KMS.DisabledException")
)

// DeniedByKMS is S3's answer to credentials that may not use the key for that action.
func DeniedByKMS(action string) Fault {
	return refusingWith(http.StatusForbidden, "AccessDenied", "User: shipper is not authorized to perform: "+action+" on resource: key/1")
}

// ExpiredSession is S3's answer once temporary credentials have run out.
var ExpiredSession = Refusing(http.StatusBadRequest, "ExpiredToken")

// GoogleCloudStorage adds to Accept-Encoding before the signature is checked, and refuses the parameter x-id.
func GoogleCloudStorage(w http.ResponseWriter, r *http.Request, server http.Handler) {
	if r.URL.Query().Has("x-id") {
		Refuse(w, http.StatusBadRequest, "InvalidArgument", "x-id")
		return
	}
	r.Header.Set("Accept-Encoding", r.Header.Get("Accept-Encoding")+",gzip(gfe)")
	server.ServeHTTP(w, r)
}

// BackblazeB2 has no conditional puts.
func BackblazeB2(w http.ResponseWriter, r *http.Request, server http.Handler) {
	if r.Header.Get("If-None-Match") != "" {
		Refuse(w, http.StatusNotImplemented, "NotImplemented", "")
		return
	}
	server.ServeHTTP(w, r)
}

// CloudflareR2 lists no versions.
func CloudflareR2(w http.ResponseWriter, r *http.Request, server http.Handler) {
	if r.URL.Query().Has("versions") {
		Refuse(w, http.StatusNotImplemented, "NotImplemented", "")
		return
	}
	server.ServeHTTP(w, r)
}

// VirtualHostedOnly takes the bucket's name only from the host, as Tencent's store does.
func VirtualHostedOnly(bucket string) Fault {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if !strings.HasPrefix(r.Host, bucket+".") {
			Refuse(w, http.StatusForbidden, "PathStyleDomainForbidden", "")
			return
		}
		server.ServeHTTP(w, r)
	}
}

// AzureUpTo knows no later version of the API than that one. Blobs have had versions since 2019-12-12.
func AzureUpTo(version string) Fault {
	return func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		switch {
		case strings.Join(r.Header.Values("X-Ms-Version"), ",") > version:
			w.Header().Set("X-Ms-Error-Code", "InvalidHeaderValue")
			w.WriteHeader(http.StatusBadRequest)
			fmt.Fprint(w, "<Error><Code>InvalidHeaderValue</Code><HeaderName>x-ms-version</HeaderName></Error>")
		case version < "2019-12-12" && r.URL.Query().Get("include") == "versions":
			Refuse(w, http.StatusBadRequest, "InvalidQueryParameterValue", "")
		default:
			server.ServeHTTP(w, r)
		}
	}
}

// AzureLegalHold is a container under a legal hold, which refuses a repeated put with a code of its own.
func AzureLegalHold(w http.ResponseWriter, r *http.Request, server http.Handler) {
	server.ServeHTTP(heldContainer{w}, r)
}

type heldContainer struct{ http.ResponseWriter }

func (c heldContainer) WriteHeader(status int) {
	if c.Header().Get("X-Ms-Error-Code") == "BlobAlreadyExists" {
		c.Header().Set("X-Ms-Error-Code", "BlobImmutableDueToLegalHold")
	}
	if c.Header().Get("X-Ms-Has-Legal-Hold") != "" {
		c.Header().Set("X-Ms-Has-Legal-Hold", "true")
	}
	c.ResponseWriter.WriteHeader(status)
}
