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

// judge says whether a document that was not stored is a dead letter, and what
// to do. The status cannot tell, since many faults of a cluster are 400 too. So
// only the errors known to concern one document or one old index are rejections.
func (r result) judge(currentIndex bool) (rejected bool, advice string) {
	kind, reason := r.Error.Type, r.Error.String()
	switch {
	case r.diverted():
		return true, "the document went to the data stream's failure store; mend the cause noted there" + retryAdvice
	case kind == "document_parsing_exception", kind == "mapper_parsing_exception", kind == "strict_dynamic_mapping_exception",
		kind == "illegal_argument_exception" && (strings.Contains(reason, "immense term") || strings.Contains(reason, "is too large, must be <=")):
		return true, "the document does not fit the index's mapping"
	case kind == "index_closed_exception", kind == "cluster_block_exception" && indexBlock.MatchString(reason):
		if currentIndex {
			return false, "open the index or lift its block"
		}
		return true, "open the index or lift its block" + retryAdvice
	case kind == "cluster_block_exception" && strings.Contains(reason, "/12/"):
		return false, "free some of the cluster's disk space"
	case kind == "security_exception":
		return false, writeAdvice
	case kind == "index_not_found_exception":
		return false, "create the index, or allow it in action.auto_create_index"
	case kind == "validation_exception" && strings.Contains(reason, "shards"):
		return false, "delete old indices, or raise cluster.max_shards_per_node"
	case strings.Contains(reason, "pipeline with id"):
		return false, "create the pipeline, or take it out of the index's settings"
	}
	return false, ""
}
