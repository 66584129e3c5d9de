package scaffold

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// answering returns an interview that gets these answers, and what it shows on the screen.
func answering(answers ...string) (Interview, *strings.Builder) {
	screen := new(strings.Builder)
	ask := func(question string, hidden bool) (string, error) {
		if len(answers) == 0 {
			return "", errUnanswered
		}
		answer := answers[0]
		answers = answers[1:]
		fmt.Fprintln(screen, question)
		if !hidden {
			fmt.Fprintln(screen, answer)
		}
		return answer, nil
	}
	return Interview{ask, screen}, screen
}

func TestAWrongAnswerIsExplainedAndAskedForAgain(t *testing.T) {
	interview, screen := answering("contoso.com", "contoso", "mars", "", "Frankfurt", "app", "maybe", "n", "", "hunter2", "", "")
	var a Answers

	require.NoError(t, interview.Complete(&a))

	assert.Equal(t, Answers{Name: "contoso", Region: "de", ClientID: "app", Secret: "hunter2"}, a)
	assert.Contains(t, screen.String(), `write "contoso"`)
	assert.Contains(t, screen.String(), `"mars" is not one of these`)
	assert.NotContains(t, screen.String(), "hunter2")
}

func TestAnotherRegionLeadsToURLs(t *testing.T) {
	interview, _ := answering("Other", "https://api.example.com", "https://token.example.com", "", "", "")
	a := Answers{Name: "contoso", ClientID: "app"}

	require.NoError(t, interview.Complete(&a))

	assert.Equal(t, Answers{Name: "contoso", APIURL: "https://api.example.com", TokenURL: "https://token.example.com", ClientID: "app", NewCertificate: true}, a)
}

func TestOnlyMissingAnswersAreAskedFor(t *testing.T) {
	interview, screen := answering()
	a := Answers{Name: "contoso", Region: "us", ClientID: "app", NewCertificate: true}
	assert.Empty(t, a.MissingFlags())
	assert.NoError(t, interview.Complete(&a))
	assert.Empty(t, screen.String())

	a.NewCertificate = false
	assert.Equal(t, []string{"--client-secret-file or --new-certificate"}, a.MissingFlags())
	assert.ErrorIs(t, interview.Complete(&a), errUnanswered)
	assert.False(t, a.NewCertificate, "no answer is not a yes")
}

func TestAChatAndAHeartbeatAreOffered(t *testing.T) {
	for _, c := range []struct {
		typed []string
		want  Alerts
	}{
		{[]string{"hooks.slack.com/hunter2", "https://hooks.slack.com/hunter2", ""}, Alerts{ChatURL: "https://hooks.slack.com/hunter2", ChatType: "slack"}},
		{[]string{"https://a.environment.api.powerplatform.com:443/hunter2?sig=1", ""}, Alerts{ChatURL: "https://a.environment.api.powerplatform.com:443/hunter2?sig=1", ChatType: "teams"}},
		{[]string{"https://notslack.com/hunter2", "zoom", "Teams", ""}, Alerts{ChatURL: "https://notslack.com/hunter2", ChatType: "teams"}},
		{[]string{"", "hunter2", "https://monitor.example.com/hunter2"}, Alerts{HeartbeatURL: "https://monitor.example.com/hunter2"}},
	} {
		interview, screen := answering(append([]string{"contoso"}, c.typed...)...)
		a := Answers{Region: "us", ClientID: "app", NewCertificate: true}
		require.NoError(t, interview.Complete(&a), c.typed)
		assert.True(t, c.want == a.Alerts, c.typed)
		assert.NotContains(t, screen.String(), "hunter2")
	}
}
