package manpage

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestListsKeepTheirLinesAndProseDoesNot(t *testing.T) {
	var p page

	p.text("one\nsentence\n\n  first\n  second")

	assert.Equal(t, "\\&one\n\\&sentence\n.PP\n\\&  first\n.br\n\\&  second\n", p.String())
}
