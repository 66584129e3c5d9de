package spelling

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

var names = strings.Fields("name file kafka splunk_hec elasticsearch tls us uk client_id client_secret client_secret_file lookback")

func TestWhatIsCloseIsSuggested(t *testing.T) {
	for word, want := range map[string]string{
		"lookbak": "lookback", "kafak": "kafka", "tsl": "tls", "elastiksearh": "elasticsearch",
		"clientId": "client_id", "Client-Secret": "client_secret", "client_secre": "client_secret",
		"splunk": "splunk_hec", "elastic": "elasticsearch", "filename": "file", "usa": "us",
	} {
		assert.Equal(t, want, Nearest(word, names), word)
	}
}

func TestNothingElseIsSuggested(t *testing.T) {
	for _, word := range []string{"filter", "slack", "ua", "user", "e", "", "_", "名前"} {
		assert.Empty(t, Nearest(word, names), word)
	}
	assert.Empty(t, Nearest("client", names), "it begins several names")
	assert.Empty(t, Nearest("name", nil))
}

func TestHintListsTheChoicesIfNoneIsClose(t *testing.T) {
	assert.Equal(t, `the nearest is "kafka"`, Hint("kafca", []string{"file", "kafka"}))
	assert.Equal(t, "choose from file, kafka", Hint("slack", []string{"file", "kafka"}))
}
