package writer_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"auditshipper/internal/archive"
	. "auditshipper/internal/archive/archivetest"
	"auditshipper/internal/archive/verify"
	"auditshipper/test/harness"
)

func TestARequestHasAtMostTenThousandHashes(t *testing.T) {
	harness.Slow(t)
	r, authority := NewRig(t, nil), authorityOn(t, 10)
	var statements []archive.Statement
	for n := range archive.MaxStampHashes {
		statements = append(statements, StatementOf("contoso", -n))
	}
	r.SealAll(statements...)

	assert.Equal(t, archive.MaxStampHashes, r.StampAll(authority.Stamp))
	names := r.StampNames()
	require.Len(t, names, 4)
	assert.Equal(t, []int{archive.MaxStampHashes, 2}, []int{strings.Count(r.Get(names[0]), "\n"), strings.Count(r.Get(names[2]), "\n")})
	assert.Empty(t, r.Faults(stampedBy(authority, verify.Policy{})))
}
