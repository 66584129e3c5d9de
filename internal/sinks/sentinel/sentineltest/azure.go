// Package sentineltest is a stand-in for Entra's token service and Azure
// Monitor's Logs Ingestion API, built from their documentation.
package sentineltest

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
)

// What the stand-in knows. Every token starts with TokenPrefix.
const (
	RuleID       = "dcr-0123456789abcdef0123456789abcdef"
	ClientID     = "11111111-2222-3333-4444-555555555555"
	ClientSecret = "hush8Q~a+b/c=d"
	// Poison makes the call that holds it invalid.
	Poison      = "poison"
	TokenPrefix = "eyJ0b2tlbi"
)

// Azure's limits, in their smaller reading.
const (
	MaxCallBytes  = 1_000_000
	MaxValueBytes = 64_000
)

// Row holds a stored row's values as text, by column.
type Row map[string]string

// Azure serves one app and the rule of a template. Where the real one would
// silently drop, cut or replace a value, it fails the test.
type Azure struct {
	URL  string
	t    testing.TB
	rule Resource

	mutex                   sync.Mutex
	rows                    []Row
	calls, tokens           int
	validToken              string
	callFaults, tokenFaults []http.HandlerFunc
}

// Start starts a stand-in that lasts until the test ends.
func Start(t testing.TB, templatePath string) *Azure {
	a := &Azure{t: t}
	_, a.rule = ReadTemplate(t, templatePath)
	routes := http.NewServeMux()
	routes.HandleFunc("POST /token", func(w http.ResponseWriter, r *http.Request) { a.token(r)(w, r) })
	routes.HandleFunc("POST /dataCollectionRules/{rule}/streams/{stream}", func(w http.ResponseWriter, r *http.Request) { a.call(r)(w, r) })
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	a.URL = server.URL
	return a
}

// Keys are the settings of a sink that sends here, for a YAML flow mapping.
func (a *Azure) Keys() string {
	return fmt.Sprintf("endpoint: %q, token_url: %q, rule_id: %s, client_id: %s, client_secret: %q", a.URL, a.URL+"/token", RuleID, ClientID, ClientSecret)
}

func (a *Azure) lock() (unlock func()) {
	a.mutex.Lock()
	return a.mutex.Unlock
}

// FailCalls sets the answers to the next calls. A nil one lets its call through.
func (a *Azure) FailCalls(faults ...http.HandlerFunc) { defer a.lock()(); a.callFaults = faults }

// FailTokens sets the answers to the next requests for a token.
func (a *Azure) FailTokens(faults ...http.HandlerFunc) { defer a.lock()(); a.tokenFaults = faults }

// FaultsLeft counts the answers that were set and not yet given.
func (a *Azure) FaultsLeft() int { defer a.lock()(); return len(a.callFaults) + len(a.tokenFaults) }

// Revoke makes the last token invalid.
func (a *Azure) Revoke() { defer a.lock()(); a.validToken = "" }

// Counts returns how many calls came, and how many tokens were issued.
func (a *Azure) Counts() (calls, tokens int) { defer a.lock()(); return a.calls, a.tokens }

// Rows returns what the table holds.
func (a *Azure) Rows() []Row { defer a.lock()(); return slices.Clone(a.rows) }

// IDs returns the EventId of each row.
func (a *Azure) IDs() (ids []string) {
	for _, row := range a.Rows() {
		ids = append(ids, row["EventId"])
	}
	return ids
}

func next(faults *[]http.HandlerFunc) (fault http.HandlerFunc) {
	if len(*faults) > 0 {
		fault, *faults = (*faults)[0], (*faults)[1:]
	}
	return fault
}

func (a *Azure) token(r *http.Request) http.HandlerFunc {
	_ = r.ParseForm()
	defer a.lock()()
	fault, form := next(&a.tokenFaults), r.PostForm
	switch {
	case fault != nil:
		return fault
	case form.Get("grant_type") != "client_credentials":
		return RefuseToken(http.StatusBadRequest, "unsupported_grant_type")
	case form.Get("client_id") != ClientID || form.Get("client_secret") != ClientSecret:
		return RefuseToken(http.StatusUnauthorized, "invalid_client")
	case form.Get("scope") != "https://monitor.azure.com/.default":
		return RefuseToken(http.StatusBadRequest, "invalid_scope")
	}
	a.tokens++
	token := fmt.Sprint(TokenPrefix, a.tokens)
	a.validToken = token
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"token_type":"Bearer","expires_in":3599,"access_token":%q}`, token)
	}
}

func (a *Azure) call(r *http.Request) http.HandlerFunc {
	packed, _ := io.ReadAll(r.Body)
	body, err := unpack(packed)
	defer a.lock()()
	a.calls++
	stream, declared := a.rule.Properties.StreamDeclarations[r.PathValue("stream")]
	var sent []map[string]json.RawMessage
	fault := next(&a.callFaults)
	switch {
	case fault != nil:
		return fault
	case a.validToken == "" || r.Header.Get("Authorization") != "Bearer "+a.validToken:
		return Refuse(http.StatusUnauthorized, "InvalidToken")
	case r.PathValue("rule") != RuleID:
		return Refuse(http.StatusNotFound, "NotFound")
	case !declared:
		return Refuse(http.StatusBadRequest, "InvalidStream")
	case max(len(packed), len(body)) >= MaxCallBytes:
		a.t.Errorf("a call has %d bytes, and %d gzipped", len(body), len(packed))
		return Refuse(http.StatusRequestEntityTooLarge, "ContentLengthLimitExceeded")
	case err != nil, r.URL.RawQuery != "api-version=2023-01-01", r.Header.Get("Content-Encoding") != "gzip",
		r.Header.Get("Content-Type") != "application/json", !utf8.Valid(body), json.Unmarshal(body, &sent) != nil:
		return Refuse(http.StatusBadRequest, "InvalidRequest")
	}
	if bytes.Contains(body, []byte(Poison)) {
		return Refuse(http.StatusBadRequest, "InvalidRequest")
	}
	var rows []Row
	var times []time.Time
	for _, values := range sent {
		row := a.typed(values, stream.Columns)
		generated, _ := time.Parse(time.RFC3339, row["TimeGenerated"])
		assert.WithinRange(a.t, generated, time.Now().Add(-48*time.Hour), time.Now().Add(24*time.Hour), "Azure would replace TimeGenerated")
		rows, times = append(rows, row), append(times, generated)
	}
	slices.SortFunc(times, time.Time.Compare)
	if len(times) > 0 && times[len(times)-1].Sub(times[0]) > 30*time.Minute {
		return Refuse(http.StatusBadRequest, "RecordsTimeRangeIsMoreThan30Minutes")
	}
	a.rows = append(a.rows, rows...)
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) }
}

func unpack(packed []byte) ([]byte, error) {
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(reader)
}

func (a *Azure) typed(values map[string]json.RawMessage, columns []Column) Row {
	row := Row{}
	for name, value := range values {
		i := slices.IndexFunc(columns, func(c Column) bool { return c.Name == name })
		if !assert.NotEqual(a.t, -1, i, "Azure would drop the undeclared column %s", name) {
			continue
		}
		text := string(value)
		var err error
		switch columns[i].Type {
		case "string":
			err = json.Unmarshal(value, &text)
		case "datetime":
			text, err = strings.Trim(text, `"`), json.Unmarshal(value, new(time.Time))
		case "long":
			err = json.Unmarshal(value, new(int64))
		case "boolean":
			err = json.Unmarshal(value, new(bool))
		default:
			a.t.Errorf("%s has the unknown type %s", name, columns[i].Type)
		}
		assert.NoError(a.t, err, "%s is no %s", name, columns[i].Type)
		assert.LessOrEqual(a.t, len(text), MaxValueBytes, "Azure would cut %s", name)
		row[name] = text
	}
	return row
}
