package elasticsearch

import (
	"net/http"
	"regexp"
	"strings"
)

const (
	writeAdvice = "give the user the privileges create_doc and auto_configure on the index"
	retryAdvice = ", then run `auditshipper dead-letters retry`"
)

// indexBlock matches the blocks that an operator or a lifecycle policy puts on
// one index: closing, read-only, write and metadata. A full disk is number 12.
var indexBlock = regexp.MustCompile(`FORBIDDEN/[4589]/`)

// result is the server's answer for one document.
type result struct {
	// Index is where an alias led, if that was asked for.
	Index        string `json:"_index"`
	Status       int    `json:"status"`
	Error        cause  `json:"error"`
	FailureStore string `json:"failure_store"`
}

// stored counts a conflict too: a document with this id is there already.
func (r result) stored() bool {
	return r.Status/100 == 2 && !r.diverted() || r.Status == http.StatusConflict
}

// diverted documents are reported as created, yet no search of the stream finds them.
func (r result) diverted() bool { return r.FailureStore == "used" }

// blame is who is at fault for a document that was not stored.
type blame uint8

const (
	theCluster blame = iota
	theDocument
	// documentOrIndex is either of the two. Only a probe can tell which.
	documentOrIndex
)

// classify also says what to do. The status cannot tell, since many faults of a
// cluster are 400 too, and Amazon's block of all writes looks like one index's.
func (r result) classify() (_ blame, advice string) {
	kind, reason := r.Error.Type, r.Error.String()
	switch {
	case r.diverted():
		return theDocument, "the document went to the data stream's failure store; fix the cause noted there" + retryAdvice
	case kind == "document_parsing_exception", kind == "mapper_parsing_exception", kind == "strict_dynamic_mapping_exception",
		kind == "illegal_argument_exception" && (strings.Contains(reason, "immense term") || strings.Contains(reason, "is too large, must be <=")):
		return theDocument, "the document does not fit the index's mapping"
	case kind == "cluster_block_exception" && strings.Contains(reason, "/12/"):
		return theCluster, "free some of the cluster's disk space"
	case kind == "index_closed_exception", kind == "cluster_block_exception" && indexBlock.MatchString(reason):
		return documentOrIndex, "open the index or lift its block"
	case kind == "cluster_block_exception":
		return theCluster, ""
	case kind == "security_exception":
		return documentOrIndex, writeAdvice
	case kind == "index_not_found_exception":
		return documentOrIndex, "create the index, or allow it in action.auto_create_index"
	case kind == "validation_exception" && strings.Contains(reason, "shards"):
		return documentOrIndex, "delete old indices, or raise cluster.max_shards_per_node"
	case strings.Contains(reason, "pipeline with id"):
		return documentOrIndex, "create the pipeline, or take it out of the index's settings"
	case r.Status == http.StatusBadRequest, r.Status == http.StatusInternalServerError:
		return documentOrIndex, "check the index's pipeline and settings" // A pipeline's fail processor gives 500.
	}
	return theCluster, ""
}
